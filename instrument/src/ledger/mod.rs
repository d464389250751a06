//! What a pool reports. Nothing here blocks, awaits or judges.

mod book;
pub(crate) mod caller;
mod lock;
mod owners;
pub(crate) mod record;
pub(crate) mod registry;
mod shelf;
pub(crate) mod stats;
mod tickets;
mod timeouts;
mod usage;
pub(crate) mod view;

use std::{
    fmt::{self, Write},
    sync::Arc,
    time::Duration,
};

pub use caller::{Caller, Manner};
pub use lock::{Lock, LockGuard};
pub use tickets::{Ask, Checkout, Dirt, Slot};

pub use crate::{clock::Moment, rules::Diagnosis, stack::Location};
use crate::{
    environment,
    model::{CloseReason, Counts, HolderGroup, Phase, ServerView},
    rules, runtimes,
    stack::{Lookup, Origin},
    text, watchdog,
};
use record::Record;
use shelf::SharedBook;
use view::Abandoned;

/// Whether to record: `POOLSCOPE` if it is set, else `default_on`.
pub fn recording(default_on: bool) -> bool {
    environment::get().switch.unwrap_or(default_on)
}

/// The current stack's return addresses, innermost first, as a checkout records them.
#[inline(always)]
#[track_caller]
pub fn current_stack() -> &'static [usize] {
    Origin::capture(std::panic::Location::caller()).addresses()
}

/// What is known of a pool when it is built.
#[derive(Debug, Clone, Default)]
pub struct PoolSpec {
    /// What does the pooling, such as `sqlx`.
    pub library: &'static str,
    /// Without one, the pool is named after its target, else after the file that builds it.
    pub name: Option<String>,
    /// What it connects to, such as `host:5432/shop`.
    pub target: Option<String>,
    /// The most slots; `None` for no limit.
    pub max: Option<usize>,
    /// The size that it refills to.
    pub min: usize,
    /// The most idle connections, where that is less than `max`.
    pub max_idle: Option<usize>,
    /// Over the process's threshold.
    pub hold_threshold: Option<Duration>,
    /// Whether its connections die with the Tokio runtime that opened them.
    pub runtime_bound: bool,
}

/// The real pool behind a drop-in. It must not keep that pool alive.
pub trait Upstream: Send + Sync + 'static {
    /// `None` once the pool is gone. Never called from an acquire or a return.
    fn counts(&self) -> Option<UpstreamCounts>;

    /// Callers wait although there is room. Finds out why without blocking, and tells the ledger.
    fn probe(&self) {}
}

/// What an upstream pool says of itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct UpstreamCounts {
    /// All its connections.
    pub total: usize,
    /// The idle ones.
    pub idle: usize,
}

/// A hold that no longer counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reclaimed {
    /// Its [`Checkout::slot_index`].
    pub slot: u32,
    /// What [`Slot::set_session`] gave.
    pub session: Option<i64>,
}

/// One pool's accounts. The pool is listed until the last clone and ticket are gone.
#[derive(Clone)]
pub struct Ledger {
    book: SharedBook,
    is_listed: bool,
    handles: Arc<Handles>,
}

/// Dropped with the last [`Ledger`]. It leaves the listing with the book while tickets remain.
struct Handles {
    record: Arc<Record>,
    is_listed: bool,
}

impl Drop for Handles {
    fn drop(&mut self) {
        let mut book = self.record.book.lock();
        book.listing = Some(Listing { record: self.record.clone(), is_listed: self.is_listed });
        let listing = book.take_listing_if_unused();
        drop(book);
        drop(listing);
    }
}

/// The watchdog shares the record, so only this tells when the pool has let go of it.
struct Listing {
    record: Arc<Record>,
    is_listed: bool,
}

impl Drop for Listing {
    fn drop(&mut self) {
        if self.is_listed {
            registry::remove(&self.record);
        }
    }
}

impl Ledger {
    /// Lists a pool, and starts the watchdog and the live socket if they do not run yet.
    pub fn new(spec: PoolSpec, built_at: Location) -> Self {
        let record = Record::new(spec, Origin::capture(built_at));
        registry::add(&record);
        watchdog::start();
        Self::of(Handles { record, is_listed: true })
    }

    /// Keeps counts and lines only: no stacks, threads or findings.
    pub fn unlisted(spec: PoolSpec, built_at: Location) -> Self {
        let record = Record::new(spec, Origin::without_stack(built_at));
        Self::of(Handles { record, is_listed: false })
    }

    fn of(handles: Handles) -> Self {
        Self { book: handles.record.book, is_listed: handles.is_listed, handles: Arc::new(handles) }
    }

    fn record(&self) -> &Record {
        &self.handles.record
    }

    /// The pool's name, unique among live pools.
    pub fn name(&self) -> String {
        self.record().name().to_string()
    }

    /// Renames the pool. A name in use gets a suffix, such as `#2`.
    pub fn set_name(&self, name: &str) {
        registry::rename(self.record(), name);
    }

    /// Sets the threshold of holds that have none of their own.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.book.lock().hold_threshold = Some(crate::clock::nanos(threshold));
    }

    /// Follows a resize.
    pub fn set_limits(&self, max: Option<usize>, min: usize, max_idle: Option<usize>) {
        self.book.lock().limits = book::Limits { max, min, max_idle };
    }

    /// The counts now. It asks the [`Upstream`].
    pub fn counts(&self) -> Counts {
        self.record().ask_upstream();
        self.book.lock().counts()
    }

    /// The holders by site, without looking up symbols.
    pub fn holders(&self) -> Vec<HolderGroup> {
        rules::holder_groups(&self.record().view().holds, Lookup::KnownOnly)
    }

    /// Panics, with the holders' stacks, if any checkout is out that is not long-lived on purpose.
    #[track_caller]
    pub fn assert_no_checkouts(&self) {
        let view = self.record().view();
        let holds = view.holds.iter().filter(|hold| hold.limit(Lookup::Allowed).is_some());
        let (mut count, mut stacks) = (0, String::new());
        for hold in holds {
            count += 1;
            let (age, site) = (text::duration(hold.age), hold.origin().site(Lookup::Allowed));
            let _ = write!(stacks, "\n  held for {age} by {}, from {site}", hold.owner);
            let _ = text::write_stack(&mut stacks, &hold.origin().frames(Lookup::Allowed), "    ");
        }
        let (name, out) = (text::printable(&view.name), text::plural(count, "connection"));
        assert!(count == 0, "pool `{name}` still has {out} checked out:{stacks}");
    }

    /// Takes total and idle from the real pool from now on.
    pub fn set_upstream(&self, upstream: impl Upstream) {
        let _previous = self.record().hooks.lock().upstream.replace(Arc::new(upstream));
    }

    /// The real pool was given away, so slots that are not seen here are untracked.
    pub fn handed_over(&self) {
        self.book.lock().is_handed_over = true;
    }

    /// Every health check has a [`Slot`], so slots that are not seen here are connecting.
    pub fn sees_checks(&self) {
        self.book.lock().sees_checks = true;
    }

    /// Sets how to ask the server about a session. It may block, up to a deadline of its own.
    pub fn set_inspector(
        &self,
        inspect: impl Fn(i64) -> Option<ServerView> + Send + Sync + 'static,
    ) {
        let _previous = self.record().hooks.lock().inspector.replace(Arc::new(inspect));
    }

    /// Takes the stack, owner, span and time of an acquire.
    #[inline(always)]
    pub fn caller(&self, location: Location, manner: Manner<'_>) -> Caller {
        if self.is_listed {
            Caller::recorded(location, manner)
        } else {
            Caller::unrecorded(location)
        }
    }

    /// Counts `caller` as waiting.
    #[inline]
    pub fn ask(&self, caller: &Caller) -> Ask {
        Ask::new(self.book, caller)
    }

    /// Records a checkout that did not wait.
    #[inline]
    pub fn grant(&self, caller: &Caller) -> Checkout {
        Checkout::at_once(self.book, caller)
    }

    /// Records a checkout that never queued, but took until now, as for a health check.
    #[inline]
    pub fn grant_late(&self, caller: &Caller) -> Checkout {
        Checkout::late(self.book, caller)
    }

    /// Counts a slot in `phase`.
    pub fn slot(&self, phase: Phase) -> Slot {
        self.slot_since(phase, Moment::now())
    }

    /// Counts a slot that has been in `phase` for a while.
    pub fn slot_since(&self, phase: Phase, since: Moment) -> Slot {
        Slot::new(self.book, phase, since)
    }

    /// A connection was opened, by the current runtime.
    pub fn connected(&self, took: Option<Duration>) {
        let is_watched = self.is_listed && self.record().identity.runtime_bound;
        let runtime = is_watched.then(runtimes::current).flatten();
        self.book.lock().connected(took, runtime);
    }

    /// An attempt to connect failed.
    pub fn connect_failed(&self, error: &dyn fmt::Display) {
        let error = text::kept(&error.to_string(), 500).into();
        self.book.lock().connect_failed(error, Moment::now());
    }

    /// Whether the last attempt to connect failed.
    pub fn is_connecting_failing(&self) -> bool {
        self.book.lock().is_connecting_failing()
    }

    /// A connection left the pool.
    pub fn closed(&self, reason: CloseReason) {
        *self.book.lock().stats.closed.entry(reason).or_default() += 1;
    }

    /// Raises `dirty-return` for a hold that has ended, where a pool only finds out afterwards.
    pub fn dirty_return(&self, borrower: Caller, dirt: Dirt, action: &'static str) {
        self.book.lock().dirty_after_return(self.book, borrower, dirt, action);
    }

    /// A close stopped waiting. Raises `never-returned` for the holders, and gives them.
    pub fn close_gave_up(&self) -> Vec<HolderGroup> {
        let now = Moment::now();
        self.book.lock().abandon(Abandoned::AtClose, now, now);
        self.holders()
    }

    /// Reports and stops counting each hold of at least `older_than`, unless it is long-lived.
    pub fn reclaim(&self, older_than: Duration) -> Vec<Reclaimed> {
        self.book.lock().reclaim(older_than, Moment::now())
    }
}

impl fmt::Debug for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ledger").field(&self.record().name()).finish()
    }
}
