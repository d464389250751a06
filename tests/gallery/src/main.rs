//! `gallery PROGRAM POOL URL` runs one small program on one kind of pool, against PostgreSQL.
//!
//! A comment `// blamed` marks each line that a finding must name.

mod blocking;
mod faulty;
mod healthy;
mod managers;
mod native;
mod on_one_pool;
mod on_purpose;
mod on_sqlx;
mod outages;
mod pools;
mod programs;
mod servers;

use anyhow::{Result, bail};
use pools::Pool;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [program, pool, url] = &arguments[..] else { bail!("usage: gallery PROGRAM POOL URL") };
    match &**pool {
        "native" if native::PROGRAMS.contains(&&**program) => {
            programs::block_on(native::run(program, url))
        }
        "native" => run::<poolscope::Pool<_>>(program, pool, url, |it| it.mark_long_lived()),
        "bb8" | "r2d2" if program == "pool_per_tenant" => on_purpose::named_tenants(pool),
        "sqlx" => run::<sqlx::PgPool>(program, pool, url, |it| it.mark_long_lived()),
        "sqlx08" => run::<sqlx08::PgPool>(program, pool, url, |it| it.mark_long_lived()),
        "deadpool" => run::<deadpool_postgres::Pool>(program, pool, url, |it| it.mark_long_lived()),
        "bb8" => run::<bb8::Pool<_>>(program, pool, url, |it| it.mark_long_lived()),
        "r2d2" if program == "expected_holds" => on_purpose::blocking(url),
        "r2d2" => blocking::run(program, url),
        _ => bail!("the pools are native, sqlx, sqlx08, deadpool, bb8 and r2d2"),
    }
}

fn run<P: Pool>(program: &str, pool: &str, url: &str, keep: fn(&P::Connection)) -> Result<()> {
    match program {
        "expected_holds" => programs::block_on(on_purpose::expected_holds::<P>(url, keep)),
        _ => programs::run::<P>(program, pool, url),
    }
}
