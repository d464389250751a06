//! One call of a library's `get`, and how the code beneath it finds that call.
//!
//! The functions that take, check and open a connection are not told whom they work for, but they
//! run within that caller's poll. So the thread points at the call for that long.

use std::{
    cell::{Cell, RefCell},
    ptr,
    task::Waker,
};

use poolscope_instrument::{
    follow::Hold,
    model::Phase,
    recorder::{AcquireMode, Attempt, Checkout, Location, Moment, Recorder, Slot, Statements},
};

/// A call that is being polled or run, and the waker of that poll.
type Current<'a> = (&'a Call, Option<&'a Waker>);

thread_local!(static CURRENT: Cell<*const Current<'static>> = const { Cell::new(ptr::null()) });

pub(crate) struct Call {
    /// The address of its pool's recorder.
    pool: usize,
    attempt: RefCell<Attempt>,
    /// A caller that is there only for a health check is no waiter: on a busy pool some always is.
    is_validating: Cell<bool>,
    /// Since when it has been pending in that check.
    checking_since: Cell<Option<Moment>>,
    /// Whether time has passed since it asked.
    is_late: Cell<bool>,
    /// Whether nothing at all has happened since then.
    is_fresh: Cell<bool>,
    /// A library's timeout drops the connect or check that hung, and that is the evidence.
    dropped: RefCell<Vec<Slot>>,
}

impl Call {
    #[inline(always)]
    pub(crate) fn new(recorder: &Recorder, at: Location, mode: AcquireMode<'_>) -> Self {
        Self {
            pool: ptr::from_ref(recorder).addr(),
            attempt: RefCell::new(Attempt::new(recorder.caller(at, mode))),
            is_validating: Cell::new(false),
            checking_since: Cell::new(None),
            is_late: Cell::new(false),
            is_fresh: Cell::new(true),
            dropped: RefCell::default(),
        }
    }

    /// Makes this the thread's call while `work` runs.
    #[inline(always)]
    pub(crate) fn around<T>(&self, waker: Option<&Waker>, work: impl FnOnce() -> T) -> T {
        struct Restore(*const Current<'static>);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }

        let current: Current<'_> = (self, waker);
        let _outer = Restore(CURRENT.replace(ptr::from_ref(&current).cast()));
        work()
    }

    #[inline]
    #[allow(unsafe_code)]
    fn current<T>(visit: impl FnOnce(Option<&Current<'_>>) -> T) -> T {
        // SAFETY: it is null, or was set by an `around` that is further up this thread's stack.
        visit(unsafe { CURRENT.get().as_ref() })
    }

    #[inline]
    pub(crate) fn with_current<T>(visit: impl FnOnce(Option<&Self>) -> T) -> T {
        Self::current(|current| visit(current.map(|(call, _)| *call)))
    }

    /// Stops counting `slot`, once the current call has had its chance to time out.
    pub(crate) fn release(slot: Slot) {
        Self::with_current(|call| match call {
            Some(call) => {
                call.is_fresh.set(false);
                call.dropped.borrow_mut().push(slot);
            }
            None => drop(slot),
        });
    }

    /// A slot of this thread's has entered `phase`. Gives the time, if its caller has only just asked.
    #[inline]
    pub(crate) fn note(phase: Phase) -> Option<Moment> {
        Self::with_current(|call| {
            let call = call?;
            call.is_validating.set(phase == Phase::Validating);
            if call.is_fresh.replace(false) {
                return Some(call.attempt.borrow().began());
            }
            if phase != Phase::Idle {
                call.checking_since.set(None);
            }
            // What it let go of earlier is not what it will be waiting for.
            call.dropped.borrow_mut().clear();
            None
        })
    }

    #[inline]
    pub(crate) fn is_of(&self, recorder: &Recorder) -> bool {
        self.pool == ptr::from_ref(recorder).addr()
    }

    /// For code that takes its time with no pause to show it.
    pub(crate) fn mark_late(&self) {
        self.is_late.set(true);
    }

    /// Its future is pending.
    pub(crate) fn pause(&self, recorder: &Recorder) {
        if self.is_validating.get() {
            self.mark_late();
            self.checking_since.set(self.checking_since.get().or_else(|| Some(Moment::now())));
            self.dropped.borrow_mut().clear();
        } else {
            self.wait(recorder);
        }
    }

    pub(crate) fn wait(&self, recorder: &Recorder) {
        self.is_fresh.set(false);
        self.checking_since.set(None);
        self.dropped.borrow_mut().clear();
        self.attempt.borrow_mut().wait(recorder);
    }

    /// It gets `slot`, whose connection has these `statements`.
    #[inline(always)]
    pub(crate) fn grant(
        &self,
        recorder: &Recorder,
        slot: Slot,
        statements: &Statements,
    ) -> (Hold, Checkout) {
        let mut attempt = self.attempt.borrow_mut();
        let hold = recorder.follow(attempt.caller(), statements);
        let checkout = attempt.granted_slot(slot, self.is_late.get());
        drop(attempt);
        Self::current(|current| checkout.follow_task(current.and_then(|(_, waker)| *waker)));
        (hold, checkout)
    }

    pub(crate) fn time_out(&self, recorder: &Recorder) {
        // bb8 puts a connection whose check hung back among the idle ones.
        let hung = self.checking_since.get().filter(|_| self.dropped.borrow().is_empty());
        let _evidence = hung.map(|since| recorder.slot_since(Phase::Validating, since));
        self.attempt.borrow_mut().timed_out_as_last_seen(recorder);
    }

    /// Ends a wait that no checkout came of, and that was not cancelled.
    #[inline]
    pub(crate) fn end(&self) {
        self.attempt.borrow_mut().failed();
    }
}
