//! What poolscope says of one pool. Tests share a process, so each names its own.

use std::{
    sync::{
        Mutex, Once,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use poolscope_instrument::{
    self as poolscope, Detail,
    model::{Counts, Finding, Kind, PoolSnapshot, Severity, Site},
};
use poolscope_test_support::{PATIENCE, wait_for};

static FINDINGS: Mutex<Vec<Finding>> = Mutex::new(Vec::new());

/// A name that no other pool has. Findings are kept from now on.
pub(crate) fn unique_name() -> String {
    static SUBSCRIBE: Once = Once::new();
    static NAMES: AtomicUsize = AtomicUsize::new(0);
    SUBSCRIBE.call_once(|| {
        let keep = |finding: &Finding| FINDINGS.lock().unwrap().push(finding.clone());
        std::mem::forget(poolscope::subscribe(keep));
    });
    format!("pool-{}", NAMES.fetch_add(1, Relaxed))
}

pub(crate) fn listed(name: &str, detail: Detail) -> Option<PoolSnapshot> {
    poolscope::snapshot_with(detail).pools.into_iter().find(|pool| pool.name == name)
}

pub(crate) fn pool(name: &str) -> PoolSnapshot {
    listed(name, Detail::Full).expect("the pool is listed")
}

pub(crate) fn counts(name: &str) -> Counts {
    listed(name, Detail::Totals).expect("the pool is listed").counts
}

/// Waits until the pool's counts print as `expected`.
#[track_caller]
pub(crate) fn settles_at(name: &str, expected: &str) {
    let start = Instant::now();
    while counts(name).to_string() != expected {
        assert!(start.elapsed() < PATIENCE, "expected {expected}, but it is {}", counts(name));
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn warnings(name: &str) -> Vec<Finding> {
    poolscope::flush();
    let findings = FINDINGS.lock().unwrap();
    let warnings = findings.iter().filter(|finding| finding.severity > Severity::Info);
    warnings.filter(|finding| finding.pool == name).cloned().collect()
}

#[track_caller]
pub(crate) fn finding(name: &str, kind: Kind) -> Finding {
    wait_for(kind.as_str(), || warnings(name).into_iter().find(|finding| finding.kind == kind))
}

/// A loaded machine can make any acquire slow, and tests block their runtimes while they wait.
#[track_caller]
pub(crate) fn assert_quiet(name: &str) {
    let mut warnings = warnings(name);
    warnings.retain(|finding| !matches!(finding.kind, Kind::SlowAcquire | Kind::BlockedRuntime));
    assert_eq!(warnings, []);
}

/// Evaluates an expression, and also gives its place.
macro_rules! at {
    ($expression:expr) => {
        ($expression, poolscope_instrument::model::Site::new(file!(), line!()))
    };
}
pub(crate) use at;

#[track_caller]
pub(crate) fn assert_blames(name: &str, kind: Kind, site: &Site) -> Finding {
    let finding = finding(name, kind);
    assert_eq!(&finding.site, site, "{finding}");
    finding
}
