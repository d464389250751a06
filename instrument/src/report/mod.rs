//! Delivers findings on a thread of its own, so that a slow sink never holds up the watchdog.

mod file;
mod log;

use std::{
    cell::Cell,
    collections::{HashMap, VecDeque},
    fmt,
    panic::{self, AssertUnwindSafe},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, SyncSender},
    },
};

pub(crate) use file::announce_process;
pub(crate) use log::warn_on_stderr;
use parking_lot::Mutex;

use crate::{
    ledger::record::Record,
    model::{Finding, Status},
    stack::Lookup,
    watchdog,
};

const MAX_QUEUED: usize = 4_096;
/// Findings that a snapshot carries.
pub(crate) const MAX_RECENT: usize = 256;

type Subscriber = Arc<dyn Fn(&Finding) + Send + Sync>;

enum Delivery {
    Finding(Arc<Record>, Box<Finding>, Option<i64>),
    /// Dropped when its turn comes.
    Marker(SyncSender<()>),
}

static QUEUE: OnceLock<SyncSender<Delivery>> = OnceLock::new();
static SUBSCRIBERS: Mutex<Vec<Subscriber>> = Mutex::new(Vec::new());
static RECENT: Mutex<VecDeque<Finding>> = Mutex::new(VecDeque::new());
static ACTIVE: Mutex<Vec<u64>> = Mutex::new(Vec::new());
static DROPPED: AtomicU64 = AtomicU64::new(0);

thread_local!(static IS_DELIVERING: Cell<bool> = const { Cell::new(false) });

/// Calls `subscriber` with every finding of the process, until the result is dropped.
///
/// It runs on a thread of poolscope's. While it does, later findings wait. Its panic is caught.
/// See the [example](crate#example).
pub fn subscribe(subscriber: impl Fn(&Finding) + Send + Sync + 'static) -> Subscription {
    let subscriber: Subscriber = Arc::new(subscriber);
    SUBSCRIBERS.lock().push(subscriber.clone());
    Subscription(subscriber)
}

/// Ends a [`subscribe`] when dropped. A finding that is being delivered just then may still arrive.
#[must_use = "dropping it ends the subscription"]
pub struct Subscription(Subscriber);

impl Drop for Subscription {
    fn drop(&mut self) {
        SUBSCRIBERS.lock().retain(|subscriber| !Arc::ptr_eq(subscriber, &self.0));
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

/// Queues a finding. `session` is one to ask the server about first.
pub(crate) fn deliver(pool: Arc<Record>, finding: Finding, session: Option<i64>) {
    remember(&finding);
    let queue = QUEUE.get_or_init(|| {
        let (queue, deliveries) = mpsc::sync_channel(MAX_QUEUED);
        watchdog::spawn("poolscope-report", move || {
            IS_DELIVERING.set(true);
            let mut files = file::ReportFiles::open();
            for delivery in deliveries {
                match delivery {
                    Delivery::Finding(pool, finding, session) => {
                        send(&pool, *finding, session, &mut files)
                    }
                    Delivery::Marker(done) => drop(done),
                }
            }
        });
        queue
    });
    if queue.try_send(Delivery::Finding(pool, Box::new(finding), session)).is_err() {
        count_dropped(1);
    }
}

/// Drops `done` once all that is queued has been delivered.
pub(crate) fn after_delivery(done: SyncSender<()>) {
    if let Some(queue) = QUEUE.get() {
        let _ = queue.try_send(Delivery::Marker(done));
    }
}

pub(crate) fn is_delivering() -> bool {
    IS_DELIVERING.get()
}

fn send(pool: &Record, mut finding: Finding, session: Option<i64>, files: &mut file::ReportFiles) {
    // None of the application's code that is called here may stop the rest.
    let shielded = |work: &mut dyn FnMut()| drop(panic::catch_unwind(AssertUnwindSafe(work)));
    if let Some(session) = session {
        shielded(&mut || add_server_view(pool, &mut finding, session));
    }
    files.append(&finding);
    shielded(&mut || log::write(&finding, pool.dispatch.as_ref()));
    let subscribers = SUBSCRIBERS.lock().clone();
    for subscriber in subscribers {
        shielded(&mut || subscriber(&finding));
    }
}

fn add_server_view(pool: &Record, finding: &mut Finding, session: i64) {
    let inspector = pool.hooks.lock().inspector.clone();
    let Some(mut server) = inspector.and_then(|inspect| inspect(session)) else { return };
    let holds = pool.view().holds;
    let blockers =
        holds.iter().filter(|hold| hold.session.is_some_and(|id| server.blocked_by.contains(&id)));
    server.blocked_by_sites =
        blockers.map(|hold| hold.origin().site(Lookup::UnlessHurried)).collect();
    server.statement = crate::text::kept(&server.statement, 300);
    finding.evidence.server = Some(server);
    let mut recent = RECENT.lock();
    let is_this = |other: &&mut Finding| (other.id, other.time_ms) == (finding.id, finding.time_ms);
    if let Some(remembered) = recent.iter_mut().find(is_this) {
        remembered.evidence.server = finding.evidence.server.clone();
    }
}

fn remember(finding: &Finding) {
    let mut recent = RECENT.lock();
    let earlier = recent.iter().position(|other| other.id == finding.id);
    let mut finding = finding.clone();
    match earlier.and_then(|index| recent.remove(index)) {
        // Someone who looks only afterwards still wants to know what it was.
        Some(earlier) if finding.status == Status::Ended => {
            finding.message = format!("{}; before that, {}", finding.message, earlier.message);
            finding.advice = earlier.advice;
        }
        None if recent.len() == MAX_RECENT => drop(recent.pop_front()),
        _ => {}
    }
    recent.push_back(finding);
}

pub(crate) fn set_active(ids: Vec<u64>) {
    *ACTIVE.lock() = ids;
}

/// Reports come at growing intervals; a snapshot should not wait for one to have the true count.
pub(crate) fn update_counts(counts: &HashMap<u64, u64>) {
    for finding in RECENT.lock().iter_mut() {
        finding.count = counts.get(&finding.id).copied().unwrap_or(finding.count);
    }
}

/// The latest report of each recent finding, and the ids of those that still hold.
pub(crate) fn recent() -> (Vec<Finding>, Vec<u64>) {
    let findings = RECENT.lock().iter().cloned().collect();
    (findings, ACTIVE.lock().clone())
}

pub(crate) fn count_dropped(count: u64) {
    DROPPED.fetch_add(count, Relaxed);
}

pub(crate) fn dropped() -> u64 {
    DROPPED.load(Relaxed)
}
