//! Exporters leave the application's signals alone, and survive its forks.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::{env, fs, panic, process::Command, thread, time::Duration};

use poolscope_exporters::prometheus::{self, metrics_exporter_prometheus::PrometheusBuilder};
use poolscope_test_support::{wait_for, wait_until};

use crate::support::{
    self,
    collector::{Collector, PROTOCOLS},
    pools::{self, Used},
    scrape::get,
};

/// Runs the calling test again in a process of its own, and is `true` there.
fn is_alone() -> bool {
    const MARK: &str = "TEST_IS_ALONE";
    if env::var_os(MARK).is_some() {
        return true;
    }
    let mut again = Command::new(env::current_exe().unwrap());
    again.args(["--exact", thread::current().name().unwrap()]).env(MARK, "1");
    support::run(&mut again).unwrap_or_else(|printed| panic!("{printed}"));
    false
}

fn recording() -> prometheus::Recording {
    prometheus::record_into(PrometheusBuilder::new().build_recorder()).unwrap()
}

/// Each thread's id, and whether it blocks `SIGTERM`.
fn threads() -> Vec<(String, bool)> {
    let tasks = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path());
    let threads = tasks.filter_map(|task| {
        let status = fs::read_to_string(task.join("status")).ok()?;
        let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:"))?;
        let mask = u128::from_str_radix(mask.trim(), 16).unwrap();
        Some((task.display().to_string(), mask & (1 << (libc::SIGTERM - 1)) != 0))
    });
    threads.collect()
}

#[test]
fn every_thread_that_they_start_blocks_signals() {
    if !is_alone() {
        return;
    }
    let (_pool, collector) = (Used::new("signals"), Collector::start(PROTOCOLS[0]));
    // A thread has every signal blocked until it runs.
    collector.exporter().start().unwrap().shutdown().unwrap();
    let takers = || threads().into_iter().filter(|(_, blocks)| !blocks).collect::<Vec<_>>();
    let before = takers();

    let (endpoint, _recording) = (prometheus::serve(0).unwrap(), recording());
    // A name is looked up on one more thread.
    let by_name = format!("http://localhost:{}", collector.port());
    let often = collector.exporter().endpoint(by_name).interval(Duration::from_millis(20));
    collector.state().metrics.clear();
    let _exporter = often.start().unwrap();
    wait_until("an export", || !collector.values("signals").is_empty());
    get(endpoint.local_addr());
    assert_eq!(takers(), before);
}

#[test]
fn a_forked_child_ends_them_at_once_and_the_parent_s_go_on() {
    if !is_alone() {
        return;
    }
    for protocol in PROTOCOLS {
        let name = format!("forked {protocol:?}");
        let (pool, collector) = (Used::new(&name), Collector::start(protocol));
        let often = || collector.exporter().interval(Duration::from_millis(20)).start().unwrap();
        let (exporter, dropped) = (often(), often());
        let (endpoint, recording) = (prometheus::serve(0).unwrap(), recording());
        wait_until("an export", || !collector.values(&name).is_empty());

        // SAFETY: the child runs only what is under test, and never returns.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let ended = panic::catch_unwind(panic::AssertUnwindSafe(|| {
                exporter.shutdown().unwrap();
                drop(dropped);
                endpoint.stop();
                recording.stop();
            }));
            // SAFETY: it ends the process.
            unsafe { libc::_exit(ended.is_err().into()) };
        }
        let status = wait_for("the child to end", || {
            let mut status = 0;
            // SAFETY: the pointer is to a live integer.
            (unsafe { libc::waitpid(child, &mut status, libc::WNOHANG) } == child).then_some(status)
        });
        assert_eq!(status, 0);

        let _leak = pools::leak(&pool.recorder);
        wait_for("the parent's finding", || collector.finding(&name));
        assert!(get(endpoint.local_addr()).contains(&name));
        exporter.shutdown().unwrap();
    }
}
