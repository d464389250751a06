//! The helpers that the examples call.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use sqlx::{PgExecutor, PgPool, Result};
use tokio::{io::AsyncReadExt, net::TcpStream, sync::Barrier};

async fn run(on: impl PgExecutor<'_>, sql: &'static str) -> Result<()> {
    sqlx::query(sql).execute(on).await.map(drop)
}

pub async fn load_orders(on: impl PgExecutor<'_>) -> Result<Vec<u64>> {
    run(on, "select id from orders").await.map(|()| Vec::new())
}

pub async fn mark_paid(on: impl PgExecutor<'_>) -> Result<()> {
    run(on, "update orders set paid = true where id = pg_backend_pid()").await
}

pub async fn write_audit(on: impl PgExecutor<'_>) -> Result<()> {
    run(on, "insert into orders values (0)").await
}

pub async fn build_report(on: impl PgExecutor<'_>) -> Result<()> {
    run(on, "select pg_sleep(2)").await
}

pub async fn import_row(pool: PgPool, _row: u32) -> Result<()> {
    run(&pool, "select pg_sleep(0.02)").await
}

pub async fn is_shipped(on: impl PgExecutor<'_>) -> Result<bool> {
    static ORDERED: LazyLock<Instant> = LazyLock::new(Instant::now);
    run(on, "select 1").await.map(|()| ORDERED.elapsed() > Duration::from_secs(9))
}

pub async fn count_stock(pool: PgPool) -> Result<()> {
    static ALL_CALLERS: LazyLock<Barrier> = LazyLock::new(|| Barrier::new(super::SIZE as usize));
    ALL_CALLERS.wait().await;
    run(&pool, "select count(*) from orders").await
}

/// Another service answers after that many seconds.
async fn call(seconds: u64) -> Result<()> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let mut socket = TcpStream::connect(listener.local_addr()?).await?;
    let accepted = listener.accept()?;
    thread::spawn(move || (thread::sleep(Duration::from_secs(seconds)), drop(accepted)));
    Ok(socket.read(&mut [0]).await.map(drop)?)
}

pub async fn charge_card() -> Result<()> {
    call(0).await
}

pub async fn send_receipt() -> Result<()> {
    call(4).await
}

pub async fn upload_export(_orders: Vec<u64>) -> Result<()> {
    call(10).await
}

pub async fn register_with_vault() -> Result<()> {
    static HAS_HUNG: AtomicBool = AtomicBool::new(false);
    call(if HAS_HUNG.swap(true, Relaxed) { 0 } else { 600 }).await
}

pub fn resize_image() -> Vec<u8> {
    thread::sleep(Duration::from_secs(10));
    Vec::new()
}
