//! `gallery PROGRAM POOL URL` runs one small program on one kind of pool, against PostgreSQL.
//!
//! A comment `// blamed` marks each line that a finding must name.

mod blocking;
mod faulty;
mod healthy;
mod pools;
mod servers;

use anyhow::{Result, bail};
use pools::Pool;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [program, pool, url] = &arguments[..] else { bail!("usage: gallery PROGRAM POOL URL") };
    match &**pool {
        "native" => run::<poolscope::Pool<_>>(program, url),
        "sqlx" => run::<sqlx::PgPool>(program, url),
        "sqlx08" => run::<sqlx08::PgPool>(program, url),
        "deadpool" => run::<deadpool_postgres::Pool>(program, url),
        "bb8" => run::<bb8::Pool<_>>(program, url),
        "r2d2" => blocking::run(program, url),
        _ => bail!("the pools are native, sqlx, sqlx08, deadpool, bb8 and r2d2"),
    }
}

fn run<P: Pool>(program: &str, url: &str) -> Result<()> {
    use {faulty::*, healthy::*};
    match program {
        "held_across_a_call" => block_on(held_across_a_call::<P>(url)),
        "guards_in_a_cache" => block_on(guards_in_a_cache::<P>(url)),
        "forgotten" => block_on(forgotten::<P>(url)),
        "nested" => block_on(nested::<P>(url)),
        "nested_in_a_rush" => block_on(nested_in_a_rush::<P>(url)),
        "two_pools_in_two_orders" => block_on(two_pools_in_two_orders::<P>(url)),
        "holder_panics" => block_on(holder_panics::<P>(url)),
        "transaction_left_open" => block_on(transaction_left_open::<P>(url)),
        "wrong_port" => block_on(unreachable::<P>(&servers::refusing()?.1)),
        "wrong_password" => block_on(unreachable::<P>(&servers::with_wrong_password(url))),
        "silent_link" => block_on(silent_link::<P>(url)),
        "blocking_call" => block_on(blocking_call::<P>(url)),
        "pool_outlives_its_runtime" => pool_outlives_its_runtime::<P>(url),
        "too_much_traffic" => block_on(too_much_traffic::<P>(url)),
        "pool_per_worker" => block_on(pool_per_worker::<P>(url)),

        "siblings" => block_on(siblings::<P>(url)),
        "guards_move_to_workers" => block_on(guards_move_to_workers::<P>(url)),
        "comings_and_goings" => block_on(comings_and_goings::<P>(url)),
        "expected_holds" => block_on(expected_holds::<P>(url)),
        "pool_per_test" => (0..15).try_for_each(|_| block_on(one_test::<P>(url))),
        _ => bail!("there is no program {program:?}"),
    }
}

/// On a runtime of its own, like a `#[tokio::test]`.
fn block_on<T>(program: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(program)
}
