//! The same programs on threads, for r2d2.

use std::{
    sync::{Arc, Barrier},
    thread::{self, sleep, spawn},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use r2d2_postgres::{PostgresConnectionManager, postgres::NoTls};

use crate::{
    healthy::stop_for_a_while,
    managers::{Hanging, NoLogin},
    pools::TIMEOUT,
    programs::block_on,
    servers,
};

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
        "over_the_limit" => unreachable(&servers::as_limited_user(url)),
        "burst" => burst(url),
        "slow_query" => slow_query(url),
        "queue_behind_a_lock" => queue_behind_a_lock(url),
        "hot_row" => hot_row(url),
        "kept_for_good" => kept_for_good(url),
        "slow_hook" => slow_hook(url),
        "every_check_fails" => every_check_fails(),
        "get_on_a_runtime" => get_on_a_runtime(),

        "guards_move_to_workers" => guards_move_to_workers(url),
        "single_writer" => single_writer(url),
        "stopped" => stopped(url),
        "pool_per_tenant" => pool_per_tenant(url),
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

fn burst(url: &str) -> Result<()> {
    let (pool, all_ready) = (open(url, 2)?, Barrier::new(200));
    let job = || -> Result<()> {
        all_ready.wait();
        Ok(pool.get()?.batch_execute("SELECT pg_sleep(0.2)")?) // blamed
    };
    thread::scope(|scope| (0..200).for_each(|_| drop(scope.spawn(job))));
    for_ever()
}

/// One more request, once the others have had time to fill the pool.
fn innocent(pool: Pool) -> Result<()> {
    sleep(Duration::from_secs(2));
    spawn(move || pool.get().map(drop));
    for_ever()
}

fn slow_query(url: &str) -> Result<()> {
    let pool = open(url, 1)?;
    let mut connection = pool.get()?; // blamed
    spawn(move || innocent(pool));
    Ok(connection.batch_execute("SELECT pg_sleep(600), 'private'")?)
}

fn queue_behind_a_lock(url: &str) -> Result<()> {
    let (pool, lock) = (open(url, 3)?, servers::taking_a_lock());
    let mut first = pool.get()?; // blamed
    first.batch_execute("BEGIN")?;
    first.batch_execute(lock)?;
    for pool in [pool.clone(), pool.clone()] {
        spawn(move || anyhow::Ok(pool.get()?.batch_execute(lock)?));
    }
    innocent(pool)
}

/// All come from one line, and the first to come is not the one that gets the lock.
fn hot_row(url: &str) -> Result<()> {
    let (pool, lock) = (open(url, 2)?, servers::taking_a_lock());
    let [took, locked] = [(); 2].map(|()| Arc::new(Barrier::new(2)));
    for is_first in [true, false] {
        let (pool, has_taken, locked) = (pool.clone(), took.clone(), locked.clone());
        spawn(move || {
            let mut connection = pool.get()?; // blamed
            has_taken.wait();
            connection.batch_execute("BEGIN")?;
            if is_first {
                locked.wait();
            }
            connection.batch_execute(lock)?;
            locked.wait();
            for_ever()
        });
        took.wait();
    }
    innocent(pool)
}

fn kept_for_good(url: &str) -> Result<()> {
    let pool = open(url, 1)?;
    let _listener = pool.get()?; // blamed
    innocent(pool)
}

fn slow_hook(url: &str) -> Result<()> {
    let builder = Pool::builder().max_size(1).connection_customizer(Box::new(Hanging));
    let pool = builder.build_unchecked(PostgresConnectionManager::new(url.parse()?, NoTls)); // blamed
    innocent(pool)
}

fn every_check_fails() -> Result<()> {
    // With a second connection always ready to check, r2d2 would never look at the time.
    let builder = r2d2::Pool::builder().max_size(1).connection_timeout(TIMEOUT);
    let pool = builder.build_unchecked(NoLogin); // blamed
    loop {
        let _failed = pool.get();
    }
}

/// The second request blocks the thread that the first needs to finish.
fn get_on_a_runtime() -> Result<()> {
    async fn handle(pool: r2d2::Pool<NoLogin>) -> Result<()> {
        let _connection = pool.get()?; // blamed
        std::future::pending().await
    }
    let pool = r2d2::Pool::builder().max_size(1).test_on_check_out(false).build(NoLogin)?;
    block_on(async {
        tokio::spawn(handle(pool.clone()));
        tokio::spawn(handle(pool)).await?
    })
}

fn stopped(url: &str) -> Result<()> {
    let mut connection = open(url, 1)?.get()?;
    sleep(Duration::from_millis(300));
    stop_for_a_while()?;
    Ok(connection.batch_execute("SELECT 1")?)
}

fn pool_per_tenant(url: &str) -> Result<()> {
    let open = |tenant| open(&format!("{url}_{tenant}"), 2);
    let _tenants = (0..15).map(open).collect::<Result<Vec<_>>>()?;
    std::process::exit(0)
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

/// Callers queue without a break, and none for long.
fn single_writer(url: &str) -> Result<()> {
    let (pool, start) = (open(url, 1)?, Instant::now());
    pool.get()?.batch_execute("SELECT 'schema'")?;
    let write = || {
        while start.elapsed() < Duration::from_secs(2) {
            pool.get()?.batch_execute("SELECT 'row'")?;
        }
        Ok(())
    };
    thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(write)).into_iter().try_for_each(|it| it.join().unwrap())
    })
}
