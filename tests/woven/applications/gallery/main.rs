//! The gallery's programs, on the published pools.

mod blocking;
mod faulty;
mod healthy;
mod managers;
mod on_mobc;
mod on_one_pool;
mod on_sqlx;
mod outages;
mod pools;
mod programs;
mod servers;

use anyhow::{Result, bail};
use programs::run;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [program, pool, url] = &arguments[..] else { bail!("usage: gallery PROGRAM POOL URL") };
    match &**pool {
        "sqlx" => run::<sqlx::PgPool>(program, pool, url),
        "sqlx08" => run::<sqlx08::PgPool>(program, pool, url),
        "deadpool" => run::<deadpool_postgres::Pool>(program, pool, url),
        "bb8" => run::<bb8::Pool<_>>(program, pool, url),
        "mobc" => run::<mobc::Pool<_>>(program, pool, url),
        "r2d2" => blocking::run(program, url),
        _ => bail!("the pools are sqlx, sqlx08, deadpool, bb8, mobc and r2d2"),
    }
}
