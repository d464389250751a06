//! Faults that go through deadpool's or bb8's own interface.

use std::future::pending;

use anyhow::{Result, bail};
use bb8_postgres::PostgresConnectionManager;
use deadpool_postgres::{Config, Hook};
use tokio_postgres::NoTls;

use crate::{
    managers::{Hanging, NoLogin},
    pools::TIMEOUT,
};

pub(crate) async fn run(program: &str, pool: &str, url: &str) -> Result<()> {
    match (program, pool) {
        ("slow_hook", "deadpool") => slow_hook_on_deadpool(url).await,
        ("slow_hook", "bb8") => slow_hook_on_bb8(url).await,
        ("every_check_fails", "bb8") => every_check_fails().await,
        _ => bail!("there is no program {program:?} for {pool}"),
    }
}

async fn slow_hook_on_deadpool(url: &str) -> Result<()> {
    let builder = Config { url: Some(url.into()), ..Config::new() }.builder(NoTls)?;
    let pool = builder.post_create(Hook::async_fn(|_, _| Box::pin(pending()))).build()?; // blamed
    Ok(pool.get().await.map(drop)?)
}

async fn slow_hook_on_bb8(url: &str) -> Result<()> {
    let builder = bb8::Pool::builder().connection_customizer(Box::new(Hanging));
    let pool = builder.build_unchecked(PostgresConnectionManager::new(url.parse()?, NoTls)); // blamed
    Ok(pool.get().await.map(drop)?)
}

async fn every_check_fails() -> Result<()> {
    let pool = bb8::Pool::builder().connection_timeout(TIMEOUT).build_unchecked(NoLogin); // blamed
    loop {
        let _failed = pool.get().await;
    }
}
