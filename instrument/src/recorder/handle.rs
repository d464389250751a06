//! A pool's handle on its ledger.

use std::{
    any::Any,
    fmt::{self, Write},
    sync::{Arc, atomic::AtomicU32},
    time::Duration,
};

use super::{
    gate,
    spec::{PoolSpec, clean_name, clean_target, name_of_target},
};
use crate::{
    clock::{Moment, nanos},
    follow::Hold,
    host::{heartbeat, tasks},
    ledger::{
        accounts::CloseWait,
        caller::{AcquireMode, Caller},
        common::Limits,
        dirty::DirtyReason,
        guards::{Ask, Checkout, Slot},
        shared::SharedLedger,
        statements::Statements,
        view::{Abandoned, Reclaimed},
    },
    lifecycle,
    model::{CloseReason, Counts, HolderGroup, Phase, ServerView},
    process,
    rules::{self, Diagnosis},
    server::{Login, Server},
    settings::environment,
    stack::{Location, Lookup, Origin},
    text,
    watchdog::{Upstream, Watched, registry},
};

/// Whether to record: `POOLSCOPE` if it is set, else `default_on`.
///
/// A build's pools are not the application's, and a check would see them only when it compiles.
pub fn recording(default_on: bool) -> bool {
    !process::is_part_of_a_build() && environment::get().switch.unwrap_or(default_on)
}

/// The current stack's return addresses, innermost first, as a checkout records them.
#[inline(always)]
#[track_caller]
pub fn current_stack() -> &'static [usize] {
    Origin::capture(std::panic::Location::caller()).addresses()
}

/// Writes one pool's ledger. The pool is listed until the last clone and guard are gone.
#[derive(Clone)]
pub struct Recorder(Arc<Shared>);

struct Shared {
    /// The pool's, one step closer for the checkout path.
    ledger: Arc<SharedLedger>,
    is_listed: bool,
    pool: Arc<Watched>,
    /// The semaphore that a caller last had a permit of.
    gate: AtomicU32,
}

impl Drop for Shared {
    fn drop(&mut self) {
        let (id, ledger) = (self.pool.identity.id, self.ledger.clone());
        let on_end = Box::new(move || {
            registry::remove(id);
            drop(ledger);
        });
        let has_ended = self.ledger.lock().close(on_end);
        match has_ended {
            Some(on_end) => on_end(),
            None => registry::note_orphan(id),
        }
    }
}

impl Recorder {
    /// Lists a pool, and starts the watchdog and the live socket if they do not run yet.
    pub fn new(spec: PoolSpec, built_at: Location) -> Self {
        lifecycle::ensure_started();
        tasks::note_first_pool();
        let pool = Arc::new(spec.into_pool(Origin::capture(built_at)));
        pool.ledger.lock().identity = Some(pool.identity.clone());
        registry::add(&pool);
        Self(Arc::new(Shared {
            ledger: pool.ledger.clone(),
            is_listed: true,
            pool,
            gate: 0.into(),
        }))
    }

    /// Keeps counts and lines only: no stacks, threads or findings.
    pub fn unlisted(spec: PoolSpec, built_at: Location) -> Self {
        let pool = Arc::new(spec.into_pool(Origin::without_stack(built_at)));
        Self(Arc::new(Shared {
            ledger: pool.ledger.clone(),
            is_listed: false,
            pool,
            gate: 0.into(),
        }))
    }

    /// A number that no other pool of the process ever has.
    pub fn id(&self) -> u64 {
        self.0.pool.identity.id
    }

    /// The pool's name, unique among live pools.
    pub fn name(&self) -> String {
        self.0.pool.name().to_string()
    }

    /// Renames the pool. A name in use gets a suffix, such as `#2`.
    pub fn set_name(&self, name: &str) {
        if let Some(name) = clean_name(name) {
            registry::rename(&self.0.pool, name);
        }
    }

    /// Gives a pool that has no target one, and the name that goes with it.
    pub fn learn_target(&self, target: &str) {
        let target = clean_target(target);
        let name = name_of_target(&target);
        if self.0.pool.identity.target.set(target).is_ok()
            && let Some(name) = name
        {
            registry::rename(&self.0.pool, name);
        }
    }

    /// Sets the threshold of holds that have none of their own.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.0.ledger.lock().common.hold_threshold = Some(nanos(threshold));
    }

    /// Follows a resize.
    pub fn set_limits(&self, max: Option<usize>, min: usize, max_idle: Option<usize>) {
        self.0.ledger.lock().common.limits = Limits { max, min, max_idle };
    }

    /// The counts now. It asks the [`Upstream`].
    pub fn counts(&self) -> Counts {
        self.0.pool.ask_upstream();
        self.0.ledger.lock().counts()
    }

    /// The holders by site, without looking up symbols.
    pub fn holders(&self) -> Vec<HolderGroup> {
        rules::holder_groups(&self.0.pool.view().holds, Lookup::KnownOnly)
    }

    /// Panics, with the holders' stacks, if any checkout is out that is not long-lived on purpose.
    #[track_caller]
    pub fn assert_no_checkouts(&self) {
        let view = self.0.pool.view();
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
        let _previous = self.0.pool.hooks.lock().upstream.replace(Arc::new(upstream));
    }

    /// Lets each checkout reach `value` with no reference count. It must not own this. The first counts.
    pub fn attach(&self, value: Arc<dyn Any + Send + Sync>) {
        let _ = self.0.ledger.attached.set(value);
    }

    /// The real pool was given away, so slots that are not seen here are untracked.
    pub fn handed_over(&self) {
        self.0.ledger.lock().is_handed_over = true;
    }

    /// Every health check has a [`Slot`], so slots that are not seen here are connecting.
    pub fn sees_checks(&self) {
        self.0.ledger.lock().sees_checks = true;
    }

    /// Sets how to ask the server about a session. It may block, up to a deadline of its own.
    pub fn set_inspector(
        &self,
        inspect: impl Fn(i64) -> Option<ServerView> + Send + Sync + 'static,
    ) {
        let _previous = self.0.pool.hooks.lock().inspector.replace(Arc::new(inspect));
    }

    /// Takes the stack, owner, span and time of an acquire.
    #[inline(always)]
    pub fn caller(&self, location: Location, mode: AcquireMode<'_>) -> Caller {
        if self.0.is_listed {
            lifecycle::ensure_started();
            if cfg!(poolscope_woven)
                && let Some(permit) = tasks::Permit::take_from(tasks::current)
            {
                gate::note_permit(permit, &self.0.ledger, &self.0.gate);
            }
            Caller::recorded(location, mode)
        } else {
            Caller::unrecorded(location)
        }
    }

    /// Counts `caller` as waiting.
    #[inline]
    pub fn ask(&self, caller: &Caller) -> Ask {
        Ask::new(&self.0.ledger, caller)
    }

    /// As [`Ask::timed_out`], and says why as far as is known without symbols.
    pub fn timed_out(&self, ask: Ask) -> Diagnosis {
        let diagnosis = self.0.pool.diagnose(&ask.caller());
        ask.timed_out();
        diagnosis
    }

    /// Records a checkout that did not wait.
    #[inline]
    pub fn grant(&self, caller: &Caller) -> Checkout {
        Checkout::at_once(&self.0.ledger, caller)
    }

    /// Records a checkout that never queued, but took until now, as for a health check.
    #[inline]
    pub fn grant_late(&self, caller: &Caller) -> Checkout {
        Checkout::late(&self.0.ledger, caller)
    }

    /// A record for a new connection's driver to write to.
    pub fn statements(&self) -> Statements {
        if self.0.pool.followed.is_some() { Statements::with_session() } else { Statements::kept() }
    }

    /// Follows the checkout that `caller` has just got, of the connection with these `statements`.
    #[inline]
    pub fn follow(&self, caller: &Caller, statements: &Statements) -> Hold {
        statements.begin_hold(caller.origin, &self.0.pool.statement_times);
        Hold::new(self.0.pool.followed.as_ref(), caller, statements)
    }

    /// Counts a slot in `phase`.
    pub fn slot(&self, phase: Phase) -> Slot {
        self.slot_since(phase, Moment::now())
    }

    /// Counts a slot that has been in `phase` for a while.
    pub fn slot_since(&self, phase: Phase, since: Moment) -> Slot {
        Slot::new(&self.0.ledger, phase, since)
    }

    /// A connection was opened, by the current runtime.
    pub fn connected(&self, took: Option<Duration>) {
        let is_watched = self.0.is_listed && self.0.pool.identity.runtime_bound;
        let runtime = is_watched.then(heartbeat::current).flatten();
        self.0.ledger.lock().connected(took, runtime);
    }

    /// A driver has opened `session` for this pool. With a `login`, it could open one for us.
    ///
    /// By default that is done only under `check`, and if `is_debug_build`.
    pub fn opened_session(
        &self,
        server: Server,
        session: i64,
        login: Option<Login>,
        is_debug_build: bool,
    ) {
        let settings = environment::get();
        let may_ask = settings.probe.unwrap_or(is_debug_build || settings.check_dir.is_some());
        self.0.pool.probe.connected(server, session, login, may_ask);
    }

    /// An attempt to connect failed.
    pub fn connect_failed(&self, error: &dyn fmt::Display) {
        let error = text::kept(&text::redact_error(&text::displayed(error)), 500).into();
        self.0.pool.probe.refused();
        self.0.ledger.lock().connect_failed(error, Moment::now());
    }

    /// Whether the last attempt to connect failed.
    pub fn is_connecting_failing(&self) -> bool {
        self.0.ledger.lock().is_connecting_failing()
    }

    /// A connection left the pool.
    pub fn closed(&self, reason: CloseReason) {
        *self.0.ledger.lock().stats.closed.entry(reason).or_default() += 1;
    }

    /// Raises `dirty-return` for a hold that has ended, where a pool only finds out afterwards.
    pub fn dirty_return(&self, borrower: Caller, reason: DirtyReason, action: &'static str) {
        self.0.ledger.lock().dirty_after_return(borrower, reason, action);
    }

    /// A close waits for the holders from now on. Those that keep it long are reported.
    pub fn close_waits(&self) {
        self.0.ledger.lock().close_wait.get_or_insert(CloseWait::Since(Moment::now()));
    }

    /// A close stopped waiting. Raises `never-returned` for the holders, and gives them.
    pub fn close_gave_up(&self) -> Vec<HolderGroup> {
        let (now, mut ledger) = (Moment::now(), self.0.ledger.lock());
        ledger.close_wait = None;
        ledger.abandon(Abandoned::AtClose, &(Moment(0)..=now), now);
        drop(ledger);
        self.holders()
    }

    /// Reports and stops counting each hold of at least `older_than`, unless it is long-lived.
    pub fn reclaim(&self, older_than: Duration) -> Vec<Reclaimed> {
        self.0.ledger.lock().reclaim(older_than, Moment::now())
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recorder").field(&self.0.pool.name()).finish()
    }
}
