//! Snapshots with fixed times, for tests that compare whole frames and files.

use std::{fs, io::Write, time::Duration};

use poolscope_instrument::model::{Histogram, Snapshot};
use serde_json::{Value, json};

use crate::recording::{Packing, Recording, Writer};

pub(crate) const NOW_MS: u64 = 1_750_000_000_000;
pub(crate) const CONTROLS: [char; 5] = ['\x1b', '\x07', '\r', '\u{9b}', '\u{202e}'];

const ORDERS_RS: &str = "\
pub async fn pay(pool: &Pool, order: Order) -> Result<Receipt> {
    let total = order.total();
    let conn = pool.get().await?;
    conn.mark_pending(order.id).await?;
    let receipt = gateway::charge(total).await?;
    Ok(receipt)
}
";

/// A folder with the source of [`dry_shop`].
pub(crate) fn source_root() -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    fs::create_dir(root.path().join("src")).unwrap();
    let mut file = fs::File::create(root.path().join("src/orders.rs")).unwrap();
    file.write_all(("\n".repeat(38) + ORDERS_RS).as_bytes()).unwrap();
    file.set_modified(std::time::UNIX_EPOCH).unwrap();
    root
}

fn site(name: &str, line: u32) -> Value {
    json!({"file": format!("src/{name}.rs"), "line": line})
}

fn stack(module: &str, function: &str, line: u32) -> Value {
    json!([
        {"function": format!("shop::{module}::{function}"), "file": format!("src/{module}.rs"), "line": line, "role": "application"},
        {"function": "axum::handler::call", "file": "axum/src/handler.rs", "line": 210, "role": "library"},
        {"function": "shop::serve", "file": "src/main.rs", "line": 27, "role": "application"},
        {"function": "tokio::runtime::task::poll", "file": "tokio/src/task.rs", "line": 88, "role": "runtime"},
    ])
}

/// From pairs of a duration in microseconds and how often it occurred.
fn histogram(durations: &[(u64, u32)]) -> Histogram {
    let mut histogram = Histogram::default();
    for &(micros, times) in durations {
        (0..times).for_each(|_| histogram.record(Duration::from_micros(micros)));
    }
    histogram
}

fn finding(id: u64, kind: &str, severity: &str, message: &str) -> Value {
    json!({
        "version": 1, "id": id, "kind": kind, "severity": severity, "pool": "orders", "count": 3,
        "message": message, "advice": "Drop the connection before the slow call.",
        "site": site("orders", 41), "stack": stack("orders", "pay", 41), "time_ms": NOW_MS - 4_000,
    })
}

fn orders() -> Value {
    let ages = [41_200, 33_000, 24_500, 16_100, 9_300, 8_200];
    let holders = (0..).zip(ages).map(|(slot, held_ms)| {
        json!({
            "site": site("orders", 41), "held_ms": held_ms, "id": 100 + slot, "slot": slot,
            "stack": 1, "owner": {"task": 20 + slot}, "threshold_ms": 10_000,
            "span": {"name": "pay", "target": "shop::orders"},
            "last_use": {"site": site("orders", 42), "ago_ms": held_ms - 100},
        })
    });
    let waiters = (0..3).map(|n| {
        json!({"site": site("catalog", 12), "waited_ms": 2_900 - n * 800, "id": 200 + n, "stack": 2, "owner": {"task": 60 + n}})
    });
    let history = (0..100).rev().map(|back: u64| {
        let held = ages.iter().filter(|&&age| age >= back * 500).count();
        let total = (held + 1).clamp(2, 6);
        json!({"time_ms": NOW_MS - back * 500, "total": total, "idle": total - held, "held": held, "waiting": 8u64.saturating_sub(back / 2).min(3 + back)})
    });
    let timeline = (0..12).map(|n: u64| {
        json!({"id": n, "slot": 5 - n % 2, "site": site("catalog", 12), "stack": 2, "ended_ms": NOW_MS - 46_000 + n * 3_000, "held_ms": 20})
    });
    let hold = histogram(&[(900, 300), (2_000, 820), (3_000, 90), (20_000, 12)]);
    json!({
        "name": "orders", "id": 2, "library": "sqlx", "target": "db:5432/shop", "built_at": site("main", 14),
        "max": 6, "total": 6, "held": 6, "waiting": 3, "oldest_hold_ms": ages[0], "overdue": 4,
        "verdict": {
            "severity": "critical", "kind": "long-hold", "site": site("orders", 41),
            "message": "3 callers wait because all 6 connections are held at src/orders.rs:41, for up to 41.2s",
            "advice": "Drop the connection before the slow call.",
        },
        "holders": holders.collect::<Vec<_>>(), "waiters": waiters.collect::<Vec<_>>(),
        "history": history.collect::<Vec<_>>(), "timeline": timeline.collect::<Vec<_>>(),
        "sites": [
            {"site": site("orders", 41), "stack": 1, "checkouts": 6, "holders": 6, "slot_ns": 132_300_000_000u64},
            {"site": site("catalog", 12), "stack": 2, "checkouts": 1_222, "waiting": 3, "slot_ns": 2_420_000_000u64, "hold": hold},
        ],
        "totals": {"checkouts": 1_228, "timeouts": 3, "hold": hold, "wait": histogram(&[(8, 1_100), (40, 120), (900_000, 8)])},
    })
}

fn dry_shop_json() -> Value {
    let cache = json!({
        "name": "cache", "id": 1, "library": "bb8", "built_at": site("main", 9),
        "max": 8, "total": 4, "idle": 2, "held": 1, "connecting": 1,
        "verdict": {"severity": "info", "message": "nobody waits"},
        "holders": [{"site": site("events", 7), "held_ms": 90_000, "id": 1, "stack": 3, "owner": {"thread": 2}}],
        "transit": [{"slot": 3, "phase": "connecting", "age_ms": 12}],
        "sites": [{"site": site("events", 7), "stack": 3, "checkouts": 1, "holders": 1, "slot_ns": 90_000_000_000u64}],
    });
    let mut timeout = finding(2, "timeout", "critical", "an acquire gave up after 3s");
    timeout["cause"] = json!("long-hold");
    json!({
        "version": 1, "time_ms": NOW_MS,
        "process": {"pid": 4121, "name": "shop", "started_ms": NOW_MS - 95_000},
        "pools": [cache, orders()],
        "findings": [finding(1, "long-hold", "warning", "a connection has been held for 41.2s"), timeout],
        "active_findings": [1],
        "stacks": {"1": stack("orders", "pay", 41), "2": stack("catalog", "list", 12), "3": stack("events", "listen", 7)},
    })
}

fn parse(json: &str) -> Snapshot {
    serde_json::from_str(json).unwrap()
}

/// A healthy pool `cache`, and a pool `orders` that one line has drained.
pub(crate) fn dry_shop() -> Snapshot {
    parse(&dry_shop_json().to_string())
}

/// [`dry_shop`], with what only a program that `poolscope run` has built can tell.
pub(crate) fn woven_shop() -> Snapshot {
    let mut shop = dry_shop_json();
    let parked = json!([{"site": site("orders", 43), "on": "a socket"}]);
    let statement = json!({"text": "update orders set state = ? where id = $1", "since_ms": 41_000, "in_transaction": true});
    for pointer in ["/pools/1/verdict", "/pools/1/holders/0"] {
        let holder = shop.pointer_mut(pointer).unwrap();
        (holder["parked"], holder["statement"]) = (parked.clone(), statement.clone());
    }
    shop["findings"][0]["evidence"] = json!({"parked": parked, "statement": statement});
    let entry = |name: &str, checkouts: u64, slot_ms: u64, database_ms: u64, text: &str| {
        let (slot_ns, database_ns) = (slot_ms * 1_000_000, database_ms * 1_000_000);
        let statements = json!([{"text": text, "runs": checkouts, "database_ns": database_ns}]);
        json!({"entry": name, "checkouts": checkouts, "slot_ns": slot_ns, "database_ns": database_ns, "statements": statements})
    };
    let mut pay =
        entry("shop::orders::pay", 6, 132_300, 30, "update orders set state = ? where id = $1");
    pay["awaits"] =
        json!([{"site": site("orders", 43), "on": "a socket", "waited_ns": 132_000_000_000u64}]);
    let list = "select * from products";
    let helper = [
        entry("shop::catalog::browse", 1_000, 2_000, 1_900, list),
        entry("shop::orders::pay", 222, 420, 400, list),
    ];
    let sites = &mut shop["pools"][1]["sites"];
    (sites[0]["entries"], sites[0]["database_ns"]) = (json!([pay]), json!(30_000_000));
    (sites[1]["entries"], sites[1]["database_ns"]) = (json!(helper), json!(2_300_000_000u64));
    parse(&shop.to_string())
}

/// [`dry_shop`], with [`CONTROLS`] in every text that comes from the application.
pub(crate) fn with_control_characters() -> Snapshot {
    let controls = serde_json::to_string(&String::from_iter(CONTROLS)).unwrap();
    let words = ["orders", "shop", "sqlx", "pay", "connection", "catalog"];
    let taint =
        |json: String, word| json.replace(word, &format!("{word}{}", controls.trim_matches('"')));
    parse(&words.into_iter().fold(dry_shop_json().to_string(), taint))
}

/// What a live socket sends at its `index`th half second. Findings begin at 20 s and at 45 s.
pub(crate) fn streamed(index: u64) -> Snapshot {
    let mut snapshot = dry_shop();
    snapshot.time_ms += index * 500;
    snapshot.findings.retain(|finding| [(40, 1), (90, 2)].contains(&(index, finding.id)));
    if index > 0 {
        snapshot.stacks.clear();
        for pool in &mut snapshot.pools {
            pool.timeline.clear();
            pool.history.truncate(1);
            pool.history.iter_mut().for_each(|sample| sample.time_ms = snapshot.time_ms);
        }
    }
    snapshot
}

/// The file that `poolscope record --plain` would write from [`streamed`].
pub(crate) fn recording(records: u64) -> Vec<u8> {
    packed(records, Packing::Plain)
}

pub(crate) fn packed(records: u64, packing: Packing) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file, packing).unwrap();
    (0..records).for_each(|index| writer.add(streamed(index)).unwrap());
    writer.end_frame().unwrap();
    drop(writer);
    file
}

pub(crate) fn open(bytes: &[u8]) -> anyhow::Result<Recording> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    Recording::open(file.path())
}
