//! Keeps a transaction open after one statement, on whichever database the URL names.

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let url = std::env::var("DATABASE_URL")?;
    macro_rules! on {
        ($pool:ty) => {{
            let mut transaction = <$pool>::connect(&url).await?.begin().await?;
            sqlx::query("SELECT 'price'").fetch_one(&mut *transaction).await?;
            std::future::pending().await
        }};
    }
    match url.split(':').next() {
        Some("mysql") => on!(sqlx::MySqlPool),
        Some("sqlite") => on!(sqlx::SqlitePool),
        _ => on!(sqlx::PgPool),
    }
}
