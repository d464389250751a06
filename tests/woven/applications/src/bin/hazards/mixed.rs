//! Scenes that need particular pools.

use std::{env, mem, thread};

use crate::pools::{Db, R2d2};

/// Each server is another service to a connection of the other.
pub async fn two_servers(url: &str) {
    let sql = sqlx::PgPool::open(url).await;
    let cache = deadpool_redis::Pool::open(&env::var("REDIS_URL").unwrap()).await;
    let mut in_sql = sql.take().await; // sql
    let mut in_cache = cache.take().await; // cache
    sqlx::PgPool::run(&mut in_sql, "select pg_sleep(0.5)").await; // cache: a socket
    deadpool_redis::Pool::run(&mut in_cache, "text").await; // sql: a socket
}

pub async fn threads() {
    let (one, other) = (R2d2::open("").await, R2d2::open("").await);
    let work = move || {
        {
            let _first = one.get().unwrap();
            let _second = other.get().unwrap(); // threads
        }
        let _first = other.get().unwrap();
        mem::forget(one.get().unwrap()); // threads
    };
    thread::spawn(work).join().unwrap();
}
