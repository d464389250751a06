//! One call of an upstream pool's `get` that was not served at once.

use crate::{
    ledger::{Ask, Caller, Checkout, Ledger, Slot},
    model::Phase,
};

/// A caller inside an upstream pool. Dropping it cancels the call.
///
/// Upstream pools check a connection's health inside `get`. A caller that is there for only that
/// is no waiter: on a busy, healthy pool some caller always is.
#[derive(Debug)]
pub struct Attempt {
    standing: Option<Standing>,
    validating: Option<Slot>,
}

#[derive(Debug)]
enum Standing {
    Calling(Caller),
    Waiting(Ask),
}

impl Attempt {
    /// A caller that is not counted anywhere yet.
    pub fn new(caller: Caller) -> Self {
        Self { standing: Some(Standing::Calling(caller)), validating: None }
    }

    /// Whether it has a connection under a health check.
    pub fn is_validating(&self) -> bool {
        self.validating.is_some()
    }

    /// The health check of a connection began.
    pub fn validate(&mut self, ledger: &Ledger) {
        self.validating = None;
        self.validating = Some(ledger.slot(Phase::Validating));
    }

    /// It has no connection, and is a waiter from now on.
    pub fn wait(&mut self, ledger: &Ledger) {
        self.validating = None;
        self.standing = Some(Standing::Waiting(self.take_ask(ledger)));
    }

    /// It got a connection.
    pub fn granted(mut self, ledger: &Ledger) -> Checkout {
        let ask = self.take_ask(ledger);
        match self.validating {
            Some(slot) => ask.granted_slot(slot),
            None => ask.granted(),
        }
    }

    /// It ran out of time. The cause is reported.
    pub fn timed_out(self, ledger: &Ledger) {
        // Brings upstream's counts up to date for the diagnosis.
        ledger.counts();
        self.timed_out_as_last_seen(ledger);
    }

    /// The same, where upstream has by now given up the slot that it was trying to connect.
    pub fn timed_out_as_last_seen(mut self, ledger: &Ledger) {
        self.take_ask(ledger).timed_out();
    }

    /// It ended with another error.
    pub fn failed(self) {
        if let Some(Standing::Waiting(ask)) = self.standing {
            ask.failed();
        }
    }

    fn take_ask(&mut self, ledger: &Ledger) -> Ask {
        match self.standing.take().expect("an attempt keeps its standing until it ends") {
            Standing::Calling(caller) => ledger.ask(caller),
            Standing::Waiting(ask) => ask,
        }
    }
}
