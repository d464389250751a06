//! Runs the examples of `docs/kinds.md`: the faulty code gives the finding that is shown, and its fix does not.

use std::process::Command;

use poolscope_instrument::model::{Finding, Kind, Severity};
use poolscope_test_support::{Postgres, free_port};
use poolscope_woven_tests::{Watched, manual};

use crate::route;

const PAGE: &str = include_str!("../../../../docs/kinds.md");
/// Shorter than the defaults where those take long, and longer where a busy machine could reach them.
const THRESHOLDS: &str = "no-idle=5s, slow-acquire=3s, blocked-runtime=4s";

/// With the page's names for the files and the pool, and line numbers only in the example itself.
fn as_on_the_page(finding: &str) -> String {
    let rename = |word: &str| match word.split_once(".rs:") {
        Some((file, line)) if file.ends_with("shop") => format!("src/shop.rs:{line}"),
        Some((file, _)) => format!("src/{}.rs", file.rsplit('/').next().unwrap()),
        None => word.to_owned(),
    };
    let line = |line: &str| Vec::from_iter(line.split(' ').map(rename)).join(" ") + "\n";
    finding.replace("`postgres`", "`shop`").lines().map(line).collect()
}

fn holds(kind: Kind) {
    let section = PAGE.split("\n## ").find(|it| it.starts_with(&format!("`{kind}`"))).unwrap();
    // With the thresholds here, a time is one figure.
    let shown = as_on_the_page(&manual::blocks(section, "text")[0].replace("1m 00s", "60s"));
    let server = Postgres::start();
    server.query("create table orders (id int, paid bool)");
    // The others' findings would mention it, if a round came late.
    let hold = if matches!(kind, Kind::LongHold | Kind::NoIdle) { "3s" } else { "60s" };
    let start = |version| {
        let mut command = Command::new(route::program("kinds"));
        command.args([kind.as_str(), version]).env("DATABASE_URL", server.url());
        command.env("WRONG_URL", Postgres::url_at(free_port()));
        command.env("POOLSCOPE_THRESHOLDS", THRESHOLDS).env("POOLSCOPE_HOLD_THRESHOLD", hold);
        Watched::start(command.env("POOLSCOPE_HAZARDS", "on"))
    };
    let (mut faulty, mut fixed) = (start("faulty"), start("fixed"));
    faulty.finding_that(&shown, |it| manual::has(&as_on_the_page(&it.to_string()), &shown));
    drop(faulty);

    assert!(fixed.wait().success());
    let is_left = |it: &Finding| it.kind == kind || it.kind.is_hazard();
    let left = fixed.findings().into_iter().find(|it| it.severity > Severity::Info && is_left(it));
    assert_eq!(left, None);
}

macro_rules! kinds {
    ($($test:ident: $kind:ident),+ $(,)?) => {
        $(
            #[test]
            #[ignore = "needs PostgreSQL"]
            fn $test() {
                holds(Kind::$kind);
            }
        )+

        #[test]
        fn none_is_left_out() {
            assert!(Kind::ALL.iter().all(|kind| [$(Kind::$kind),+].contains(kind)));
        }
    };
}

kinds! {
    held_across_wait: HeldAcrossWait,
    lock_order: LockOrder,
    outlives_task: OutlivesTask,
    nested_acquire: NestedAcquire,
    deadlock: Deadlock,
    long_hold: LongHold,
    never_returned: NeverReturned,
    dirty_return: DirtyReturn,
    connect_failing: ConnectFailing,
    stuck_slot: StuckSlot,
    blocked_runtime: BlockedRuntime,
    runtime_gone: RuntimeGone,
    undersized: Undersized,
    duplicate_pools: DuplicatePools,
    timeout: Timeout,
    waiting: Waiting,
    slow_acquire: SlowAcquire,
    no_idle: NoIdle,
}
