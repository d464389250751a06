use deadpool_postgres::{tokio_postgres::NoTls, Manager, Pool};
use std::time::Duration;

async fn pay(pool: Pool) {
    let mut client = pool.get().await.unwrap();
    let transaction = client.transaction().await.unwrap();
    transaction.execute("SELECT 'paid', 7", &[]).await.unwrap();
    tokio::time::sleep(Duration::from_secs(60)).await;
}

async fn search(pool: Pool) {
    let client = pool.get().await.unwrap();
    client.execute("SELECT pg_sleep(60)", &[]).await.unwrap();
}

async fn stall(pool: Pool) {
    let _client = pool.get().await.unwrap();
    std::future::pending::<()>().await;
}

#[tokio::main]
async fn main() {
    let config = std::env::var("DATABASE_URL").unwrap().parse().unwrap();
    let pool = Pool::builder(Manager::new(config, NoTls)).max_size(4).build().unwrap();
    let _tasks = (tokio::spawn(pay(pool.clone())), tokio::spawn(search(pool.clone())), tokio::spawn(stall(pool.clone())));
    std::mem::forget(pool.get().await.unwrap());
    tokio::time::sleep(Duration::from_secs(4)).await;
}
