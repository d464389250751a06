//! The same programs on threads, for r2d2.

use std::{
    sync::{Arc, Barrier},
    thread::{self, sleep, spawn},
    time::Duration,
};

use anyhow::{Result, bail};
use r2d2_postgres::{PostgresConnectionManager, postgres::NoTls};

use crate::{pools::TIMEOUT, servers};

type Pool = r2d2::Pool<PostgresConnectionManager<NoTls>>;

pub(crate) fn run(program: &str, url: &str) -> Result<()> {
    match program {
        "held_across_a_call" => held_across_a_call(url),
        "guards_in_a_cache" => guards_in_a_cache(url),
        "forgotten" => forgotten(url),
        "nested" => nested(url),
        "nested_in_a_rush" => nested_in_a_rush(url),
        "two_pools_in_two_orders" => two_pools_in_two_orders(url),
        "holder_panics" => holder_panics(url),
        "through_helpers" => through_helpers(url),
        "wrong_port" => unreachable(&servers::refusing()?.1),
        "wrong_password" => unreachable(&servers::with_wrong_password(url)),
        "silent_link" => silent_link(url),
        "too_much_traffic" => too_much_traffic(url),
        "pool_per_worker" => pool_per_worker(url),

        "guards_move_to_workers" => guards_move_to_workers(url),
        "work_at_exit" => work_at_exit(url),
        "pool_per_test" => {
            (0..15).try_for_each(|_| Ok(open(url, 2)?.get()?.batch_execute("SELECT 1")?))
        }
        _ => bail!("there is no blocking program {program:?}"),
    }
}

#[track_caller]
pub(crate) fn open(url: &str, size: u32) -> Result<Pool> {
    let builder = Pool::builder().max_size(size).min_idle(Some(0)).connection_timeout(TIMEOUT);
    Ok(builder.build_unchecked(PostgresConnectionManager::new(url.parse()?, NoTls)))
}

fn for_ever() -> Result<()> {
    loop {
        thread::park();
    }
}

fn held_across_a_call(url: &str) -> Result<()> {
    let call_the_payment_provider = for_ever;
    let pool = open(url, 4)?;
    let mut connection = pool.get()?; // blamed
    call_the_payment_provider()?;
    Ok(connection.batch_execute("SELECT 'paid'")?)
}

fn guards_in_a_cache(url: &str) -> Result<()> {
    let pool = open(url, 2)?;
    let _sessions: Vec<_> = (0..2).map(|_user| pool.get()).collect(); // blamed
    spawn(move || pool.get().map(drop));
    for_ever()
}

fn forgotten(url: &str) -> Result<()> {
    let for_the_whole_run = Box::leak(Box::new(open(url, 4)?.get()?)); // blamed
    Ok(for_the_whole_run.batch_execute("SELECT 1")?)
}

fn nested(url: &str) -> Result<()> {
    let pool = open(url, 4)?;
    let write_audit_log = || -> Result<()> {
        Ok(pool.get()?.batch_execute("SELECT 'audit'")?) // blamed
    };
    let mut first = pool.get()?;
    write_audit_log()?;
    Ok(first.batch_execute("SELECT 'order'")?)
}

fn nested_in_a_rush(url: &str) -> Result<()> {
    let (pool, all_busy) = (open(url, 3)?, Barrier::new(3));
    let handle = || -> Result<()> {
        let _first = pool.get()?;
        all_busy.wait();
        Ok(pool.get()?.batch_execute("SELECT 'audit'")?) // blamed
    };
    thread::scope(|scope| (0..3).for_each(|_request| drop(scope.spawn(handle))));
    for_ever()
}

fn two_pools_in_two_orders(url: &str) -> Result<()> {
    let copy = |from: Pool, to: Pool, both_busy: Arc<Barrier>| {
        spawn(move || -> Result<()> {
            let _source = from.get()?;
            both_busy.wait();
            Ok(to.get()?.batch_execute("SELECT 'stored'")?) // blamed
        })
    };
    let (orders, archive, both_busy) = (open(url, 1)?, open(url, 1)?, Arc::new(Barrier::new(2)));
    copy(orders.clone(), archive.clone(), both_busy.clone());
    copy(archive, orders, both_busy);
    for_ever()
}

fn holder_panics(url: &str) -> Result<()> {
    let pool = open(url, 4)?;
    let mut connection = pool.get()?; // blamed
    connection.batch_execute("SELECT no_such_column").expect("the query works");
    Ok(())
}

fn through_helpers(url: &str) -> Result<()> {
    fn connect(
        pool: &Pool,
    ) -> Result<Box<r2d2::PooledConnection<PostgresConnectionManager<NoTls>>>> {
        Ok(Box::new(pool.get()?))
    }
    let pool = open(url, 1)?;
    let _kept = connect(&pool)?; // blamed
    spawn(move || connect(&pool).is_ok());
    for_ever()
}

fn unreachable(url: &str) -> Result<()> {
    let pool = open(url, 4)?; // blamed
    loop {
        let _failed = pool.get();
    }
}

fn silent_link(url: &str) -> Result<()> {
    let (firewall, url) = servers::behind_a_proxy(url)?;
    let pool = open(&url, 1)?;
    loop {
        pool.get()?.batch_execute("SELECT 1")?; // blamed
        firewall.go_silent();
    }
}

fn too_much_traffic(url: &str) -> Result<()> {
    let pool = open(url, 2)?;
    loop {
        let pool = pool.clone();
        spawn(move || -> Result<()> {
            Ok(pool.get()?.batch_execute("SELECT pg_sleep(0.2)")?) // blamed
        });
        sleep(Duration::from_millis(25));
    }
}

fn pool_per_worker(url: &str) -> Result<()> {
    let _workers: Vec<_> = (0..16).map(|_core| open(url, 10)).collect(); // blamed
    for_ever()
}

fn guards_move_to_workers(url: &str) -> Result<()> {
    let pool = open(url, 2)?;
    thread::scope(|scope| {
        let work = |mut connection: r2d2::PooledConnection<PostgresConnectionManager<NoTls>>| {
            scope.spawn(move || connection.batch_execute("SELECT pg_sleep(1.5)"))
        };
        work(pool.get()?);
        work(pool.get()?);
        Ok(pool.get()?.batch_execute("SELECT 'next'")?)
    })
}

fn work_at_exit(url: &str) -> Result<()> {
    let (pool, (started, at_work)) = (open(url, 1)?, std::sync::mpsc::channel());
    spawn(move || -> Result<()> {
        let mut connection = pool.get()?;
        started.send(())?;
        Ok(connection.batch_execute("SELECT pg_sleep(60)")?)
    });
    Ok(at_work.recv()?)
}
