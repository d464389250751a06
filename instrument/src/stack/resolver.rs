//! Looks up symbols for the watchdog on another thread, so that an exit need not wait for them.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, RecvTimeoutError, Sender},
    },
    time::Duration,
};

use super::{Symbols, table::Stack};
use crate::{clock::Moment, watchdog};

/// The moment after which nobody waits for symbols; zero while there is no hurry.
static DEADLINE: AtomicU64 = AtomicU64::new(0);

/// While it lives, look-ups give up at its deadline, and findings go out with their line alone.
pub(crate) struct Hurry(u64);

impl Hurry {
    pub(crate) fn within(patience: Duration) -> Self {
        let deadline = Moment::now().plus(patience).0.max(1);
        // An earlier hurry that still lasts has the earlier deadline.
        let _ = DEADLINE.compare_exchange(0, deadline, Relaxed, Relaxed);
        Self(deadline)
    }
}

impl Drop for Hurry {
    fn drop(&mut self) {
        let _ = DEADLINE.compare_exchange(self.0, 0, Relaxed, Relaxed);
    }
}

pub(super) fn unless_hurried(stack: &'static Stack) -> Option<&'static Symbols> {
    type Request = (&'static Stack, Sender<()>);
    static REQUESTS: OnceLock<Sender<Request>> = OnceLock::new();
    let is_late = || (1..=Moment::now().0).contains(&DEADLINE.load(Relaxed));
    if stack.symbols.get().is_none() && !is_late() {
        let requests = REQUESTS.get_or_init(|| {
            let (requests, inbox) = mpsc::channel::<Request>();
            watchdog::spawn("poolscope-symbols", move || {
                inbox.into_iter().for_each(|(stack, _done)| _ = stack.resolved());
            });
            requests
        });
        let (done, resolved) = mpsc::channel();
        let _ = requests.send((stack, done));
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
