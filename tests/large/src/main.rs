//! Measures the first naming of stacks, beside the `backtrace` crate on the same addresses.
//!
//! Each run is a process of its own. It reads `/proc`, so it needs Linux.

mod ballast;

use std::{
    env, ffi::c_void, fs, hint::black_box, panic::Location, process::Command, time::Duration,
};

use futures_util::future::join_all;
use poolscope_instrument::recorder::{AcquireMode, Checkout, PoolSpec, Recorder, current_stack};
use tracing::{Instrument, info_span};

const RUNS: usize = 5;
const COLUMNS: [&str; 4] =
    ["processor time, ms", "heap, MB", "resident, MB", "resident at its peak, MB"];

fn main() {
    match env::args().nth(1).as_deref() {
        None => compare(),
        Some(who @ ("poolscope" | "backtrace")) => measure(who),
        Some(url) => runtime().block_on(ballast::serve(url)).expect("this is not meant to run"),
    }
}

fn compare() {
    let program = env::current_exe().expect("find this program");
    let run = |who| -> Vec<f64> {
        let output = Command::new(&program).arg(who).output().expect("run this program");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).split_whitespace().flat_map(str::parse).collect()
    };
    let (ours, theirs): (Vec<_>, Vec<_>) =
        (0..RUNS).map(|_| (run("poolscope"), run("backtrace"))).unzip();
    let megabytes = fs::metadata(&program).expect("find this program").len() >> 20;
    println!(
        "| a program of {megabytes} MB | poolscope | `backtrace` | ratio |\n| --- | --- | --- | --- |"
    );
    for (column, title) in COLUMNS.iter().enumerate() {
        let [ours, theirs] = [&ours, &theirs].map(|runs| {
            let mut values: Vec<_> = runs.iter().map(|run| run[column]).collect();
            values.sort_by(f64::total_cmp);
            values[RUNS / 2]
        });
        println!("| {title} | {ours:.1} | {theirs:.1} | {:.2}x |", ours / theirs);
    }
}

/// Prints what naming the stacks of a few checkouts adds, in the order of [`COLUMNS`].
fn measure(who: &str) {
    let (runtime, pool) = (runtime(), Recorder::new(PoolSpec::default(), Location::caller()));
    let mut held = vec![check_out(&pool), runtime.block_on(async { check_out(&pool) })];
    held.extend(runtime.block_on(runtime.spawn(request(pool.clone()))).expect("run a task"));
    let job = runtime.spawn_blocking({
        let pool = pool.clone();
        move || check_out(&pool)
    });
    held.push(runtime.block_on(job).expect("run a job"));

    let before = usage();
    if who == "poolscope" {
        let stacks = poolscope_instrument::snapshot().stacks;
        assert!(
            stacks.values().all(|stack| stack
                .iter()
                .any(|frame| frame.line > 0 && !frame.function.is_empty()))
        );
    } else {
        // The C library's debug information is left alone by poolscope, and may be installed.
        let is_ours = |address: &&usize| address.abs_diff(main as *const () as usize) < 1 << 30;
        for &address in held.iter().flat_map(|(_, stack)| stack).filter(is_ours) {
            backtrace::resolve(address as *mut c_void, |symbol| {
                black_box((symbol.name().map(|name| name.to_string()), symbol.filename()));
            });
        }
    }
    usage().iter().zip(before).for_each(|(after, before)| println!("{}", after - before));
    drop(held);
}

async fn request(pool: Recorder) -> Vec<(Checkout, Vec<usize>)> {
    let query = || tokio::time::timeout(Duration::from_secs(60), async { check_out(&pool) });
    join_all([query(), query()])
        .instrument(info_span!("request"))
        .await
        .into_iter()
        .flatten()
        .collect()
}

#[inline(never)]
fn check_out(pool: &Recorder) -> (Checkout, Vec<usize>) {
    (pool.grant(&pool.caller(Location::caller(), AcquireMode::Trying)), current_stack().to_vec())
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Runtime::new().expect("start a runtime")
}

fn usage() -> [f64; 4] {
    let status = fs::read_to_string("/proc/self/status").expect("read /proc");
    let megabytes = |key| {
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
        kilobytes.and_then(|text| text.parse::<f64>().ok()).expect("a size in /proc") / 1024.0
    };
    [processor_ms(), megabytes("RssAnon:"), megabytes("VmRSS:"), megabytes("VmHWM:")]
}

/// Of all threads. Unlike the time that passes, it does not depend on what else the machine does.
fn processor_ms() -> f64 {
    let threads = fs::read_dir("/proc/self/task").expect("read /proc").flatten();
    let times =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("schedstat")).ok());
    times.filter_map(|line| line.split(' ').next()?.parse::<f64>().ok()).sum::<f64>() / 1e6
}
