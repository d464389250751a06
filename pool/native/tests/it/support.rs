//! What the tests share.

use std::{
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Waker},
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use poolscope::{
    Finding, Kind, Manager, Pool, Pooled, Subscription,
    model::{Phase, Severity, Site},
};
use poolscope_test_support::PATIENCE;
use tokio::time::sleep;

use crate::fake::Fake;

pub(crate) const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) const fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// Under paused time: lets every task run until it has to wait.
pub(crate) async fn settle() {
    sleep(millis(1)).await;
}

/// Under real time: waits for `condition` without blocking the runtime.
pub(crate) async fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        sleep(millis(10)).await;
    }
}

/// Polls `future` once, which must leave it waiting.
pub(crate) fn started<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    future
}

pub(crate) async fn take<M: Manager>(pool: &Pool<M>, count: usize) -> Vec<Pooled<M>> {
    try_join_all((0..count).map(|_| pool.get())).await.unwrap()
}

/// Under paused time: the phases sum to a size within the limit that agrees with the manager,
/// nobody waits, and the full capacity can be had at once.
pub(crate) async fn assert_whole(pool: &Pool<Fake>) {
    let fake = pool.manager();
    fake.heal();
    sleep(secs(20)).await;
    let counts = pool.counts();
    let max = counts.max.unwrap();
    let in_phases: usize = Phase::ALL.iter().map(|&phase| counts.in_phase(phase)).sum();
    assert_eq!((in_phases, counts.idle, fake.live()), (counts.total, counts.total, counts.total));
    assert!(counts.total <= max && counts.waiting == 0, "{counts}");

    let start = tokio::time::Instant::now();
    let all = take(pool, max).await;
    assert_eq!((start.elapsed(), pool.counts().held), (Duration::ZERO, all.len()));
    assert!(pool.get_timeout(Duration::ZERO).await.is_err(), "it has more than its maximum");
}

/// The site of the line that this stands on.
macro_rules! here {
    () => {
        poolscope::model::Site::new(file!(), line!())
    };
}
pub(crate) use here;

/// The findings about one pool.
pub(crate) struct Findings {
    seen: Arc<Mutex<Vec<Finding>>>,
    _subscription: Subscription,
}

impl Findings {
    /// Names `pool` after the calling line, so that no other test's pool is taken for it.
    #[track_caller]
    pub(crate) fn of<M: Manager>(pool: &Pool<M>) -> Self {
        pool.set_name(&std::panic::Location::caller().to_string());
        let (name, seen) = (pool.name(), Arc::<Mutex<Vec<Finding>>>::default());
        let sink = seen.clone();
        let subscription = poolscope::subscribe(move |finding| {
            if finding.pool == name && finding.severity > Severity::Info {
                sink.lock().unwrap().push(finding.clone());
            }
        });
        Self { seen, _subscription: subscription }
    }

    pub(crate) fn so_far(&self, kind: Kind) -> Vec<Finding> {
        poolscope::flush();
        self.seen.lock().unwrap().iter().filter(|it| it.kind == kind).cloned().collect()
    }

    pub(crate) async fn wait_for(&self, kind: Kind, site: &Site) -> Finding {
        let find = || self.so_far(kind).into_iter().find(|finding| finding.site == *site);
        eventually(&format!("{kind} at {site}"), || find().is_some()).await;
        find().unwrap()
    }
}
