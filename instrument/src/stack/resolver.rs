//! Looks up symbols on another thread, so that a viewer or an exit need not wait for them.

use std::{
    cell::Cell,
    sync::{
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::Duration,
};

use super::{
    links::Link,
    sightings,
    symbols::{self, Symbols},
    table::{self, Stack},
};
use crate::{
    clock::Moment,
    process::{
        PerProcess,
        sections::{self, Section},
    },
};

/// The moment after which nobody waits for symbols; zero while there is no hurry.
fn deadline() -> &'static AtomicU64 {
    static DEADLINE: PerProcess<AtomicU64> = PerProcess::new();
    DEADLINE.get_or_init(AtomicU64::default)
}

/// While it lives, look-ups give up at its deadline, and findings go out with their line alone.
pub(crate) struct Hurry(u64);

impl Hurry {
    pub(crate) fn within(patience: Duration) -> Self {
        let until = Moment::now().plus(patience).0.max(1);
        // An earlier hurry that still lasts has the earlier deadline.
        let _ = deadline().compare_exchange(0, until, Relaxed, Relaxed);
        Self(until)
    }
}

impl Drop for Hurry {
    fn drop(&mut self) {
        let _ = deadline().compare_exchange(self.0, 0, Relaxed, Relaxed);
    }
}

thread_local! {
    /// How much longer this thread waits for symbols, within [`with_patience`].
    static PATIENCE: Cell<Option<Duration>> = const { Cell::new(None) };
}

/// Runs `work`, whose look-ups wait for this long in all. Tells whether that was enough.
pub(crate) fn with_patience<T>(patience: Duration, work: impl FnOnce() -> T) -> (T, bool) {
    PATIENCE.set(Some(patience));
    (work(), PATIENCE.take() != Some(Duration::ZERO))
}

/// A stack to resolve, and a sender that is dropped once it is.
type Request = (&'static Stack, Sender<()>);

const IDLE_CHECK: Duration = Duration::from_secs(2);
/// A program soon has no new lines to show. Keeping the indexes for one that may come is not worth it.
const KEPT_FOR: Duration = Duration::from_secs(30);

static LAST_USED: AtomicU64 = AtomicU64::new(0);
static IS_LOADED: AtomicBool = AtomicBool::new(false);
/// The way to the resolver, and what a thread does while it waits for that.
static REQUESTS: PerProcess<(Sender<Request>, fn())> = PerProcess::new();

/// The work of the thread that reads debug information.
pub(crate) struct Resolver(Receiver<Request>);

impl Resolver {
    /// Takes this process's look-ups from now on. Who waits for one calls `meanwhile` every so often.
    pub(crate) fn install(meanwhile: fn()) -> Self {
        let (requests, inbox) = mpsc::channel();
        REQUESTS.get_or_init(|| (requests, meanwhile));
        Self(inbox)
    }

    /// Gives back the debug information's memory once it lies unused, or there is `nothing_to_watch`.
    pub(crate) fn run(self, nothing_to_watch: impl Fn() -> bool) {
        let is_unused = || Moment::now().since(Moment(LAST_USED.load(Relaxed))) > KEPT_FOR;
        loop {
            match self.0.recv_timeout(IDLE_CHECK) {
                Ok((stack, _done)) => _ = here(stack),
                Err(RecvTimeoutError::Timeout) if is_unused() || nothing_to_watch() => unload(),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }
}

fn unload() {
    if IS_LOADED.swap(false, Relaxed) && sections::can_read_symbols() {
        let _stay = Section::Symbols.enter();
        backtrace::clear_symbol_cache();
        #[cfg(all(target_os = "linux", not(miri)))]
        super::debuginfo::forget_indexes();
    }
}

/// Resolves on this thread, unless that has only so much patience.
pub(super) fn when_allowed(stack: &'static Stack) -> Option<&'static Symbols> {
    if PATIENCE.get().is_some() { unless_hurried(stack) } else { here(stack) }
}

/// A sighting may move the blame of a stack that was resolved before.
fn needs_reading(stack: &Stack) -> bool {
    stack.symbols.get().is_none() || sightings::are_pending()
}

fn here(stack: &'static Stack) -> Option<&'static Symbols> {
    if needs_reading(stack) && sections::can_read_symbols() {
        let _stay = Section::Symbols.enter();
        IS_LOADED.store(true, Relaxed);
        let anchor = table::anchor().unwrap_or(stack);
        symbols::find_root_once(anchor.location, &anchor.addresses);
        let link = stack.linked_addresses();
        if let Some(Link::Job(started) | Link::Made(started)) = link {
            symbols::find_root_once(stack.location, started);
        }
        sightings::learn_from_all();
        stack.symbols.get_or_init(|| Symbols::resolve(stack.location, &stack.addresses, link));
        LAST_USED.store(Moment::now().0, Relaxed);
    }
    stack.symbols.get()
}

pub(super) fn unless_hurried(stack: &'static Stack) -> Option<&'static Symbols> {
    let is_late = || match PATIENCE.get() {
        Some(left) => left.is_zero(),
        None => (1..=Moment::now().0).contains(&deadline().load(Relaxed)),
    };
    if needs_reading(stack) && !is_late() {
        let (done, resolved) = mpsc::channel();
        let asked = REQUESTS.get().filter(|(requests, _)| requests.send((stack, done)).is_ok());
        let Some((_, meanwhile)) = asked else { return here(stack) };
        loop {
            meanwhile();
            let began = Moment::now();
            let outcome = resolved.recv_timeout(Duration::from_millis(50));
            PATIENCE
                .set(PATIENCE.get().map(|left| left.saturating_sub(Moment::now().since(began))));
            if outcome != Err(RecvTimeoutError::Timeout) || is_late() {
                break;
            }
        }
    }
    stack.symbols.get()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stack::{Lookup, Origin};

    #[test]
    fn past_the_deadline_a_stack_is_its_line_alone() {
        let origin = Origin::capture(std::panic::Location::caller());
        let hurry = Hurry::within(Duration::ZERO);
        assert_eq!(origin.frames(Lookup::UnlessHurried).len(), 1);
        drop(hurry);
        assert!(origin.frames(Lookup::UnlessHurried).len() > 1);
    }
}
