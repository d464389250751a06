//! The measurements. CPU time comes from the kernel, so other work on the machine matters little.

use std::{
    fs,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};

use crate::{
    application::{self, Load},
    terminal::Terminal,
};

const COLUMNS: u16 = 160;
const ROWS: u16 = 48;
const WATCH: Duration = Duration::from_secs(20);
const ROUNDS: usize = 20;
const QUIET_LIMIT_PERCENT: f64 = 2.0;

/// Keys, and text that shows once they have taken effect. They end where they began.
///
/// None names a row's number: the selection follows its item, and items of one age trade places.
const STEPS: [(&str, &str, &str); 9] = [
    ("open 10,000 holders", "2", "of 10,000"),
    ("group them by site", "b", ", by site"),
    ("ungroup them", "b", "Holders of all pools ─"),
    ("open 50,000 waiters", "3", "of 50,000"),
    ("reverse the order", "r", "WAITED▲"),
    ("reverse it back", "r", "WAITED▼"),
    ("filter them", "/7", "found;"),
    ("clear the filter", "\x7f\r", "Waiters of all pools ─"),
    ("open the overview", "1", "Oldest holders"),
];

pub(crate) fn run() -> anyhow::Result<()> {
    println!("A {COLUMNS}x{ROWS} terminal; the peer is `top -d 0.5`, which redraws as often.\n");
    let quiet = watch(Load::Quiet, |_| Ok(()))?;
    watch(Load::Large, time_keys)?;
    ensure!(quiet < QUIET_LIMIT_PERCENT, "over {QUIET_LIMIT_PERCENT}% on a quiet application");
    Ok(())
}

/// Prints the cost of watching `load`, and gives the dashboard's share of a core in percent.
fn watch(load: Load, then: fn(&Terminal) -> anyhow::Result<()>) -> anyhow::Result<f64> {
    let sockets = tempfile::tempdir()?;
    let mut application = application::start(load, sockets.path())?;
    let mut poolscope = Command::new(env!("CARGO_BIN_EXE_poolscope"));
    let dashboard = Terminal::run(poolscope.env("POOLSCOPE_DIR", sockets.path()), COLUMNS, ROWS);
    let top = Terminal::run(Command::new("top").args(["-d", "0.5"]), COLUMNS, ROWS);
    dashboard.wait_for("● live");
    top.wait_for("PID");

    let pids = [dashboard.pid(), top.pid(), application.id()];
    let (start, before) = (Instant::now(), pids.map(|pid| cpu_time(pid, Threads::All)));
    thread::sleep(WATCH);
    let [ours, peers, applications] = std::array::from_fn(|index| {
        let used = cpu_time(pids[index], Threads::All).saturating_sub(before[index]);
        100.0 * used.div_duration_f64(start.elapsed())
    });
    let (memory, peers_memory) = (peak_mib(pids[0])?, peak_mib(pids[1])?);
    println!("{load:?} application, for {}s", WATCH.as_secs());
    println!("  dashboard    {ours:5.2}% of a core ({:.1}x top)", ours / peers);
    println!("               {memory:5.1} MiB at most ({:.1}x top)", memory / peers_memory);
    println!("  application  {applications:5.2}% of a core, with its watchdog and live socket");
    drop(top);
    then(&dashboard)?;
    drop(application.stdin.take());
    application.wait()?;
    Ok(ours)
}

fn time_keys(dashboard: &Terminal) -> anyhow::Result<()> {
    let mut times = STEPS.map(|_| (Vec::new(), Vec::new()));
    for _ in 0..ROUNDS {
        for ((_, keys, text), (cpu, wall)) in STEPS.iter().zip(&mut times) {
            let (start, before) = (Instant::now(), cpu_time(dashboard.pid(), Threads::Main));
            dashboard.press(keys);
            dashboard.wait_for(text);
            wall.push(start.elapsed());
            dashboard.settled_screen();
            cpu.push(cpu_time(dashboard.pid(), Threads::Main).saturating_sub(before));
        }
    }
    println!("\n  From key to frame, median of {ROUNDS}   CPU time   wall time");
    for ((name, ..), (cpu, wall)) in STEPS.iter().zip(times) {
        println!("  {name:<32} {:>6.1} ms   {:>6.1} ms", median_ms(cpu), median_ms(wall));
    }
    Ok(())
}

fn median_ms(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_secs_f64() * 1e3
}

#[derive(Clone, Copy, PartialEq)]
enum Threads {
    All,
    Main,
}

fn cpu_time(pid: u32, which: Threads) -> Duration {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).expect("the process runs").flatten();
    let wanted =
        threads.filter(|task| which == Threads::All || task.file_name() == *pid.to_string());
    let nanoseconds = wanted.map(|task| {
        let stats =
            fs::read_to_string(task.path().join("schedstat")).expect("scheduler statistics");
        stats.split(' ').next().and_then(|first| first.parse::<u64>().ok()).expect("nanoseconds")
    });
    Duration::from_nanos(nanoseconds.sum())
}

fn peak_mib(pid: u32) -> anyhow::Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
    Ok(peak.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}
