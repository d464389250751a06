//! With recording on, a program behaves as with it off: its signals, its exit, its tasks and its memory.

use std::{
    io, mem, process,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use poolscope_instrument::{
    Kind,
    recorder::{Recorder, Upstream, UpstreamCounts},
    subscribe,
};
use poolscope_test_support::wait_until;

use crate::{
    caller,
    child::{Child, stderr_of},
    pool,
};

fn leak() -> Recorder {
    let orders = pool("orders", 1);
    mem::forget(orders.grant(&caller(&orders)));
    orders
}

#[test]
#[cfg(target_os = "linux")]
fn every_thread_of_ours_blocks_the_applications_signals() {
    use std::fs;

    use poolscope_instrument::live::{self, Client};

    let child = Child::running(|| {
        let blocked = |status: &str| {
            let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:")).unwrap();
            u64::from_str_radix(mask.trim(), 16).unwrap()
        };
        let own = || blocked(&fs::read_to_string("/proc/thread-self/status").unwrap());
        let before = own();
        let orders = pool("orders", 1);
        orders.timed_out(orders.ask(&caller(&orders)));
        poolscope_instrument::flush();
        let mut viewer = Client::connect(&live::discover()[0]).unwrap();
        viewer.next_line().unwrap();

        // A thread names itself once it runs, and libc blocks every signal of one that is starting another.
        let ours = poolscope_test_support::wait_for("six threads of ours", || {
            let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
            let statuses =
                threads.filter_map(|it| fs::read_to_string(it.path().join("status")).ok());
            let ours: Vec<_> = statuses.filter(|it| it.starts_with("Name:\tpoolscope-")).collect();
            let is_settled = |status: &String| blocked(status) & 1 << (libc::SIGSEGV - 1) == 0;
            (ours.len() >= 6 && ours.iter().all(is_settled)).then_some(ours)
        });
        for status in ours {
            let is_blocked = |signal: i32| blocked(&status) & 1 << (signal - 1) != 0;
            let taken = [libc::SIGTERM, libc::SIGINT, libc::SIGCHLD, libc::SIGRTMIN()];
            assert!(taken.into_iter().all(is_blocked) && !is_blocked(libc::SIGSEGV), "{status}");
        }
        assert_eq!(own(), before);
    });
    stderr_of(&mut child.command());
}

/// The leak is in the report and on stderr, which an exit that ran out of patience never manages.
fn assert_leak_is_reported(body: impl FnOnce()) {
    let child = Child::running(body);
    let stderr = stderr_of(&mut child.command());
    assert!(child.findings().iter().any(|it| it.kind == Kind::NeverReturned), "{stderr}");
    assert_eq!(stderr.matches("warning[never-returned]").count(), 1, "{stderr}");
}

#[test]
fn an_exit_with_stderr_locked_still_reports() {
    assert_leak_is_reported(|| {
        let (_orders, _locked) = (leak(), io::stderr().lock());
        process::exit(0);
    });
}

#[test]
fn an_exit_with_the_logs_stream_locked_reports_on_stderr() {
    assert_leak_is_reported(|| {
        tracing_subscriber::fmt().init();
        let (_orders, _locked) = (leak(), io::stdout().lock());
        process::exit(0);
    });
}

#[test]
fn a_subscriber_that_waits_for_the_exiting_thread_keeps_nothing_from_the_report() {
    assert_leak_is_reported(|| {
        static STATE: Mutex<()> = Mutex::new(());
        let _subscription = subscribe(|_| drop(STATE.lock()));
        let (earlier, _locked) = (pool("earlier", 1), STATE.lock());
        earlier.timed_out(earlier.ask(&caller(&earlier)));
        wait_until("the first finding", || !poolscope_instrument::snapshot().findings.is_empty());
        let _orders = leak();
        process::exit(0);
    });
}

#[test]
fn an_exit_under_the_upstream_pools_lock_still_reports() {
    struct Locking(Arc<Mutex<()>>);
    impl Upstream for Locking {
        fn counts(&self) -> Option<UpstreamCounts> {
            self.0.lock().ok().map(|_| UpstreamCounts::default())
        }
    }
    assert_leak_is_reported(|| {
        let (orders, upstream) = (leak(), Arc::<Mutex<()>>::default());
        orders.set_upstream(Locking(upstream.clone()));
        let _locked = upstream.lock();
        process::exit(0);
    });
}

#[test]
fn a_runtime_has_no_task_of_ours_once_its_pools_are_gone() {
    let child = Child::running(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let tasks = || {
            runtime.block_on(tokio::task::yield_now());
            runtime.metrics().num_alive_tasks()
        };
        let used = || {
            let (orders, _context) = (pool("orders", 1), runtime.enter());
            drop(orders.grant(&caller(&orders)));
            orders
        };
        let only = used();
        assert_eq!(tasks(), 1);
        drop(only);
        assert_eq!(tasks(), 0);

        let (_elsewhere, second) = (pool("elsewhere", 1), used());
        let began = Instant::now();
        wait_until("some rounds", || {
            assert_eq!(tasks(), 1);
            began.elapsed() > Duration::from_millis(500)
        });
        drop(second);
        wait_until("the task to end", || tasks() == 0);
    });
    stderr_of(&mut child.command());
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
fn the_memory_of_dropped_pools_and_of_symbols_is_given_back() {
    let child = Child::running(|| {
        // SAFETY: it has no preconditions.
        let in_use = || unsafe { libc::mallinfo2() }.uordblks;
        let pools = |count| {
            let pools = (0..count).map(|index| pool(&format!("tenant {index}"), 8));
            pools.map(|pool| [(); 8].map(|()| pool.grant(&caller(&pool)))).collect::<Vec<_>>()
        };
        drop(pools(1));
        let before = in_use();
        let many = pools(2_000);
        let peak = in_use() - before;
        drop((poolscope_instrument::snapshot(), many));
        wait_until("the memory", || in_use().saturating_sub(before) < peak / 20);
    });
    stderr_of(&mut child.command());
}
