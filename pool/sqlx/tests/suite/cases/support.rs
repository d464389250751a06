//! Pools to test on, and ways to see what was recorded.

use std::{
    env,
    process::Command,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use poolscope_test_support::PATIENCE;
use sqlx::{
    Database, SqlitePool,
    pool::PoolOptions,
    poolscope::{
        self, Subscription,
        model::{Finding, Kind, PoolSnapshot, Severity, Site},
    },
};
use tokio::net::TcpSocket;

/// The running test's name, which its pool takes.
pub(super) fn test_name() -> String {
    thread::current().name().expect("a test's thread has its name").to_owned()
}

pub(super) fn options<DB: Database>(max: u32) -> PoolOptions<DB> {
    PoolOptions::new().name(test_name()).max_connections(max).acquire_timeout(PATIENCE)
}

pub(super) async fn sqlite(max: u32) -> SqlitePool {
    options(max).connect("sqlite::memory:").await.unwrap()
}

/// A port that refuses, and that no other test can take while the socket lives.
pub(super) fn wrong_port() -> (TcpSocket, u16) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

pub(super) fn listed() -> Option<PoolSnapshot> {
    poolscope::snapshot().pools.into_iter().find(|pool| pool.name == test_name())
}

pub(super) fn seen() -> PoolSnapshot {
    listed().expect("the test's pool is listed")
}

/// Lets the runtime work until `probe` gives a value.
pub(super) async fn until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}: {:#?}", listed());
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// Waits until total, idle, held and waiting are `wanted`.
pub(super) async fn settles_at(wanted: [usize; 4]) {
    until(&format!("the counts {wanted:?}"), || {
        let counts = seen().counts;
        ([counts.total, counts.idle, counts.held, counts.waiting] == wanted).then_some(())
    })
    .await;
}

/// Asserts that `site` is `line` of the caller's file.
#[track_caller]
pub(super) fn assert_site(site: &Site, line: u32) {
    let file = std::panic::Location::caller().file();
    assert_eq!((&*site.file, site.line), (file, line));
}

/// Asserts that the pool has one holder, at `line` of the caller's file.
#[track_caller]
pub(super) fn assert_held_at(line: u32) {
    let holders = seen().holders;
    assert_eq!(holders.len(), 1, "{holders:#?}");
    assert_site(&holders[0].site, line);
}

/// The findings about the test's pool.
pub(super) struct Findings {
    all: Arc<Mutex<Vec<Finding>>>,
    _subscription: Subscription,
}

impl Findings {
    pub(super) fn gather() -> Self {
        let (name, all) = (test_name(), Arc::<Mutex<Vec<Finding>>>::default());
        let gathered = all.clone();
        let _subscription = poolscope::subscribe(move |finding| {
            if finding.pool == name && finding.severity > Severity::Info {
                gathered.lock().unwrap().push(finding.clone());
            }
        });
        Self { all, _subscription }
    }

    pub(super) fn now(&self, kind: Kind) -> Option<Finding> {
        poolscope::flush();
        self.all.lock().unwrap().iter().find(|finding| finding.kind == kind).cloned()
    }

    pub(super) async fn first(&self, kind: Kind) -> Finding {
        until(kind.as_str(), || self.now(kind)).await
    }

    /// Asserts that nothing was raised but what a loaded machine brings about.
    pub(super) fn assert_none(&self) {
        poolscope::flush();
        let by_load = [Kind::SlowAcquire, Kind::BlockedRuntime, Kind::Waiting];
        let all = self.all.lock().unwrap();
        // A wait that lasts a second counts as given up when it is cancelled.
        let was_slow =
            |finding: &poolscope::Finding| finding.message.contains("cancelled by its caller");
        assert!(all.iter().all(|it| by_load.contains(&it.kind) || was_slow(it)), "{all:#?}");
    }
}

/// Runs the tests that match `filter` in a new process, and gives how many passed.
pub(super) fn run_tests(filter: &[&str], variables: &[(&str, &str)]) -> usize {
    let mut command = Command::new(env::current_exe().unwrap());
    let output = command.args(filter).envs(variables.iter().copied()).output().unwrap();
    let (out, errors) = (String::from_utf8_lossy(&output.stdout), output.stderr);
    assert!(output.status.success(), "{out}\n{}", String::from_utf8_lossy(&errors));
    out.lines().filter(|line| line.starts_with("test ") && line.ends_with("... ok")).count()
}

const MARK: &str = "SQLX_SUITE_ALONE";

pub(super) fn has_own_process() -> bool {
    env::var_os(MARK).is_some()
}

/// For a test that needs a process to itself: runs it in one, and is `true` there.
pub(super) fn is_alone(variables: &[(&str, &str)]) -> bool {
    if has_own_process() {
        return true;
    }
    // Two threads, so that the test gets one that has its name.
    let arguments = [&test_name(), "--exact", "--include-ignored", "--test-threads=2"];
    assert_eq!(run_tests(&arguments, &[variables, &[(MARK, "1")]].concat()), 1);
    false
}
