//! One call of another crate's `get`, for the drop-ins and for the hooks.

use super::handle::Recorder;
use crate::{
    clock::Moment,
    ledger::{
        caller::Caller,
        guards::{Ask, Checkout, Slot},
    },
    model::Phase,
};

/// A caller inside an upstream pool. Dropping it cancels the call.
///
/// Upstream pools check a connection's health inside `get`. A caller that is there for only that
/// is no waiter: on a busy, healthy pool some caller always is.
#[derive(Debug)]
pub struct Attempt {
    caller: Caller,
    /// Set once it has had to wait.
    ask: Option<Ask>,
    validating: Option<Slot>,
    /// Spares a checkout with no hook the ledger's lock.
    has_hook: bool,
}

impl Attempt {
    /// A caller that is not counted anywhere yet.
    #[inline]
    pub fn new(caller: Caller) -> Self {
        Self { caller, ask: None, validating: None, has_hook: false }
    }

    /// Who asks.
    #[inline]
    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    /// When it asked.
    #[inline]
    pub fn began(&self) -> Moment {
        self.caller.time()
    }

    /// Whether it has a connection under a health check.
    pub fn is_validating(&self) -> bool {
        self.validating.is_some()
    }

    /// The health check of a connection began.
    pub fn validate(&mut self, recorder: &Recorder) {
        self.validating = None;
        self.validating = Some(recorder.slot(Phase::Validating));
    }

    /// Its connection is new, and in the application's `hook`.
    pub fn prepare(&mut self, recorder: &Recorder, hook: &'static str) {
        self.validate(recorder);
        self.has_hook = true;
        self.set_hook(Some(hook));
    }

    /// It has no connection, and is a waiter from now on.
    pub fn wait(&mut self, recorder: &Recorder) {
        self.validating = None;
        self.ask = Some(self.take_ask(recorder));
    }

    /// It got a connection.
    #[inline]
    pub fn granted(mut self, recorder: &Recorder) -> Checkout {
        self.set_hook(None);
        match self.validating.take() {
            Some(slot) => self.granted_slot(slot, true),
            None => self.ask.map_or_else(|| recorder.grant_late(&self.caller), Ask::granted),
        }
    }

    /// It got the connection in `slot`. It `is_late` if time has passed since it asked.
    #[inline]
    pub fn granted_slot(&mut self, slot: Slot, is_late: bool) -> Checkout {
        match self.ask.take() {
            Some(ask) => ask.granted_slot(slot),
            None if is_late => slot.lend_late(&self.caller),
            None => slot.lend(&self.caller),
        }
    }

    /// It ran out of time. The cause is reported.
    pub fn timed_out(mut self, recorder: &Recorder) {
        // Brings upstream's counts up to date for the diagnosis.
        recorder.counts();
        self.timed_out_as_last_seen(recorder);
    }

    /// The same, where upstream has by now given up the slot that it was trying to connect.
    pub fn timed_out_as_last_seen(&mut self, recorder: &Recorder) {
        self.take_ask(recorder).timed_out();
    }

    /// It ended with another error.
    #[inline]
    pub fn failed(&mut self) {
        self.set_hook(None);
        if let Some(ask) = self.ask.take() {
            ask.failed();
        }
    }

    #[inline]
    fn set_hook(&self, hook: Option<&'static str>) {
        self.validating.iter().filter(|_| self.has_hook).for_each(|slot| slot.set_hook(hook));
    }

    fn take_ask(&mut self, recorder: &Recorder) -> Ask {
        self.ask.take().unwrap_or_else(|| recorder.ask(&self.caller))
    }
}
