//! The time and memory that `poolscope report` takes for a long recording of a busy service.
//!
//! Its peer only unpacks the same file and parses each line. It needs Linux.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

const LINES: u64 = 40;
/// In each record; the most that a pool keeps.
const HOLDS: u64 = 512;

fn record(index: u64, random: &mut fastrand::Rng) -> Value {
    let (time_ms, checkouts) = (1_750_000_000_000 + index * 500, (index + 1) * 60);
    let site = |line: u64| json!({"file": format!("src/routes/route{line}.rs"), "line": 10 + line});
    let mut stats = |line| {
        let slot_ns = checkouts * 5_000_000 + random.u64(..1_000_000);
        let bucket =
            |le_ns: u64| json!({"le_ns": le_ns, "count": checkouts / 6, "sum_ns": slot_ns / 6});
        let histogram = json!({"buckets": ([1, 2, 4, 8, 16, 32].map(|ms| bucket(ms * 1_000_000)))});
        let statement = |table| json!({"text": format!("select id, name from t{table} where id = $1"), "runs": checkouts, "database_ns": slot_ns / 4});
        let entry = json!({
            "entry": format!("shop::route{line}"), "checkouts": checkouts, "slot_ns": slot_ns, "database_ns": slot_ns / 2,
            "hold": histogram, "wait": histogram, "statements": [statement(line), statement(line + 1)],
        });
        json!({"site": site(line), "checkouts": checkouts, "slot_ns": slot_ns, "hold": histogram, "entries": [entry]})
    };
    let sites: Vec<_> = (0..LINES).map(&mut stats).collect();
    let hold = |id| json!({"id": id, "slot": id % 32, "site": site(id % LINES), "ended_ms": time_ms - random.u64(..500), "held_ms": random.u64(10..90)});
    let timeline: Vec<_> = (index * HOLDS..(index + 1) * HOLDS).map(hold).collect();
    let all = checkouts * LINES;
    let throughput =
        json!({"acquires": all, "holds": all, "slot_us": all * 5_000, "database_us": all * 2_500});
    let pool = json!({
        "name": "shop", "max": 32, "sites": sites, "timeline": timeline, "totals": {"checkouts": all},
        "history": [{"time_ms": time_ms, "total": 32, "idle": random.u8(..9), "throughput": throughput}],
    });
    json!({"snapshot": {"version": 1, "time_ms": time_ms, "pools": [pool]}})
}

fn write(path: &Path, minutes: u64) {
    let mut out = zstd::Encoder::new(File::create(path).unwrap(), 1).unwrap().auto_finish();
    writeln!(out, "{}", json!({"format": "poolscope-recording", "version": 1})).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for index in 0..minutes * 120 {
        out.write_all(format!("{}\n", record(index, &mut random)).as_bytes()).unwrap();
    }
}

/// Gives its time, and its peak memory in KiB.
fn report(path: &Path) -> (Duration, u64) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_poolscope"));
    command.args(["report", "--format", "html"]).arg(path).stdout(Stdio::null());
    let (began, mut child, mut peak) = (Instant::now(), command.spawn().unwrap(), 0);
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kib = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next());
        peak = kib.map_or(peak, |kib| kib.parse().unwrap());
        thread::sleep(Duration::from_millis(5));
    }
    assert!(child.wait().unwrap().success());
    (began.elapsed(), peak)
}

/// Gives its time, and the bytes of JSON.
fn only_parse(path: &Path) -> (Duration, usize) {
    let (began, text) = (Instant::now(), zstd::Decoder::new(File::open(path).unwrap()).unwrap());
    let lines = BufReader::new(text).lines().map(Result::unwrap);
    let bytes = lines
        .inspect(|line| drop(serde_json::from_str::<Value>(line).unwrap()))
        .map(|line| line.len())
        .sum();
    (began.elapsed(), bytes)
}

fn main() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for minutes in [6, 60] {
        write(file.path(), minutes);
        let ((time, peak), (peer, bytes)) = (report(file.path()), only_parse(file.path()));
        let (ratio, megabytes) = (time.div_duration_f64(peer), bytes / 1_000_000);
        println!(
            "{minutes} min, {megabytes} MB of JSON: {time:.1?}, {ratio:.2}x only parsing it, {:.1} MiB",
            peak as f64 / 1024.0
        );
    }
}
