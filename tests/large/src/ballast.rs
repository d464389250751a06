//! Code that never runs. It makes the linker keep what a large service would have.

use std::error::Error;

use bb8_redis::{RedisConnectionManager, bb8};
use ratatui::widgets::Paragraph;

pub(crate) async fn serve(url: &str) -> Result<(), Box<dyn Error>> {
    clap::Command::new("large").get_matches();
    tracing_subscriber::fmt().init();
    poolscope_exporters::prometheus::serve(0)?;
    let _otlp = poolscope_exporters::otlp::builder().endpoint(url).start()?;
    sqlx::query("").fetch_all(&sqlx::PgPool::connect(url).await?).await?;
    sqlx::query("").fetch_all(&sqlx::MySqlPool::connect(url).await?).await?;
    sqlx08::query("").fetch_all(&sqlx08::PgPool::connect(url).await?).await?;
    sqlx08::query("").fetch_all(&sqlx08::MySqlPool::connect(url).await?).await?;
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await?;
    tokio::spawn(connection);
    client.query("", &[]).await?;
    bb8::Pool::builder().build(RedisConnectionManager::new(url)?).await?.get().await?;
    ratatui::init().draw(|frame| frame.render_widget(Paragraph::new(url), frame.area()))?;
    Ok(())
}
