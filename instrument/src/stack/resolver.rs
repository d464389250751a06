//! Looks up symbols for the watchdog on another thread, so that an exit need not wait for them.

use std::{
    sync::{
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::Duration,
};

use super::{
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

/// A stack to resolve, and a sender that is dropped once it is.
type Request = (&'static Stack, Sender<()>);

const IDLE_CHECK: Duration = Duration::from_secs(2);

static IS_LOADED: AtomicBool = AtomicBool::new(false);
static REQUESTS: PerProcess<Sender<Request>> = PerProcess::new();

/// The work of the thread that reads debug information.
pub(crate) struct Resolver(Receiver<Request>);

impl Resolver {
    /// Takes this process's look-ups from now on.
    pub(crate) fn install() -> Self {
        let (requests, inbox) = mpsc::channel();
        REQUESTS.get_or_init(|| requests);
        Self(inbox)
    }

    /// Gives back the debug information's memory whenever there is `nothing_to_watch`.
    pub(crate) fn run(self, nothing_to_watch: impl Fn() -> bool) {
        loop {
            match self.0.recv_timeout(IDLE_CHECK) {
                Ok((stack, _done)) => _ = here(stack),
                Err(RecvTimeoutError::Timeout) if nothing_to_watch() => unload(),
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
    }
}

/// Resolves on this thread.
pub(super) fn here(stack: &'static Stack) -> Option<&'static Symbols> {
    if stack.symbols.get().is_none() && sections::can_read_symbols() {
        let _stay = Section::Symbols.enter();
        IS_LOADED.store(true, Relaxed);
        let anchor = table::anchor().unwrap_or(stack);
        symbols::find_root_once(anchor.location, &anchor.addresses);
        stack.symbols.get_or_init(|| Symbols::resolve(stack.location, &stack.addresses));
    }
    stack.symbols.get()
}

pub(super) fn unless_hurried(stack: &'static Stack) -> Option<&'static Symbols> {
    let is_late = || (1..=Moment::now().0).contains(&deadline().load(Relaxed));
    if stack.symbols.get().is_none() && !is_late() {
        let (done, resolved) = mpsc::channel();
        if REQUESTS.get().is_none_or(|requests| requests.send((stack, done)).is_err()) {
            return here(stack);
        }
        let step = Duration::from_millis(50);
        while resolved.recv_timeout(step) == Err(RecvTimeoutError::Timeout) && !is_late() {}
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
