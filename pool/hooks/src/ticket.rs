//! One connection's place in the ledger.

use std::{
    cell::Cell,
    fmt,
    panic::Location,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use poolscope_instrument::{
    follow::Hold,
    model::{CloseReason, Phase},
    recorder::{Checkout, DirtyReason, Moment, Running, Slot, Statements},
};

use crate::{auto_traits::state_auto_traits, call::Call};

thread_local!(static HAS_OPEN_TRANSACTION: Cell<bool> = const { Cell::new(false) });

/// An ORM has called a connection broken for that reason, so this thread closes it next.
pub fn found_open_transaction() {
    HAS_OPEN_TRANSACTION.set(true);
}

/// Lives in the library's own struct for a connection, and counts that until it is dropped.
///
/// It is one word that never changes, as libraries copy that struct several times in a checkout.
#[derive(Default)]
pub struct Ticket(Option<Box<Counted>>);

/// It has a slot or a checkout, never both. As one enum they would be copied at each step, which stalls the processor.
struct Counted {
    slot: Option<Slot>,
    checkout: Option<Checkout>,
    /// It lasts as long as the checkout.
    hold: Option<Hold>,
    /// Whether its close has been counted, with a reason.
    is_closed: AtomicBool,
    /// One that is dropped now has failed its check.
    is_validating: bool,
    statements: Statements,
}

state_auto_traits!(Ticket: Option<Box<Counted>>);

impl Ticket {
    pub(crate) fn of(slot: Slot, statements: Statements) -> Self {
        Self(Some(Box::new(Counted {
            slot: Some(slot),
            checkout: None,
            hold: None,
            is_closed: AtomicBool::new(false),
            is_validating: false,
            statements,
        })))
    }

    /// Moves to `phase`, which ends its checkout if it has one.
    #[inline]
    pub fn enter(&mut self, phase: Phase) {
        if let Some(counted) = &mut self.0 {
            counted.enter(phase);
        }
    }

    #[inline(always)]
    pub(crate) fn lend(&mut self, lend: impl FnOnce(Slot, &Statements) -> (Hold, Checkout)) {
        let Some(counted) = &mut self.0 else { return };
        counted.is_validating = false;
        if let Some(slot) = counted.slot.take() {
            let (hold, checkout) = lend(slot, &counted.statements);
            (counted.hold, counted.checkout) = (Some(hold), Some(checkout));
        }
    }

    /// The connection is on its way out, from any phase. The first reason counts.
    pub fn leave(&mut self, reason: CloseReason) {
        self.0.iter_mut().for_each(|counted| counted.give_back(Phase::Closing));
        self.closing(reason);
    }

    /// The same for one that is not checked out, where the library has no `&mut`.
    pub fn closing(&self, reason: CloseReason) {
        if let Some(counted @ Counted { slot: Some(slot), .. }) = self.0.as_deref() {
            Call::note(Phase::Closing);
            slot.enter_shared(Phase::Closing);
            counted.count_closed(slot, reason);
        }
    }

    #[inline]
    fn held(&self) -> Option<(&Hold, &Checkout)> {
        let counted = self.0.as_ref()?;
        counted.hold.as_ref().zip(counted.checkout.as_ref())
    }

    /// Notes a use by the holder.
    #[inline]
    #[track_caller]
    pub fn touch(&self) {
        if let Some((hold, checkout)) = self.held() {
            checkout.touch(Location::caller());
            checkout.follow_task(None);
            hold.used();
        }
    }

    /// For a driver that tells no statements: the holder waits for the server while the result lives.
    pub fn waits_for_server(&self) -> Running {
        self.0.as_ref().map(|counted| counted.statements.resume()).unwrap_or_default()
    }

    /// Says that this checkout is meant to last, as a listener's is.
    pub fn mark_long_lived(&self) {
        if let Some((hold, checkout)) = self.held() {
            checkout.mark_long_lived();
            hold.mark_long_lived();
        }
    }

    /// The connection has answered a ping.
    #[inline]
    pub fn is_in_step(&self) {
        self.0.iter().for_each(|counted| counted.statements.is_in_step());
    }

    /// Whether the server has last said that a transaction is open. Only some drivers tell.
    #[inline]
    pub fn server_has_transaction(&self) -> bool {
        self.0.as_ref().is_some_and(|counted| counted.statements.server_has_transaction())
    }

    /// Raises `dirty-return` for its last holder. `action` is what the pool does about it.
    pub fn in_transaction(&self, action: &'static str) {
        if let Some(Counted { slot, checkout, .. }) = self.0.as_deref() {
            slot.iter().for_each(|it| it.dirty(DirtyReason::OpenTransaction, action));
            checkout.iter().for_each(|it| it.dirty(DirtyReason::OpenTransaction, action));
        }
    }
}

impl Counted {
    #[inline]
    fn enter(&mut self, phase: Phase) {
        self.is_validating = phase == Phase::Validating;
        match &mut self.slot {
            Some(_) if *self.is_closed.get_mut() => {}
            Some(slot) => {
                let just_now = Call::note(phase);
                match phase {
                    Phase::Validating => slot.check_since(just_now.unwrap_or_else(Moment::now)),
                    _ => slot.enter(phase),
                }
            }
            None => self.give_back(phase),
        }
    }

    #[inline]
    fn give_back(&mut self, phase: Phase) {
        let Some(checkout) = self.checkout.take() else { return };
        self.hold.iter().for_each(|hold| hold.end(&self.statements));
        self.hold = None;
        checkout.set_database_time(self.statements.busy_ns(Moment::now));
        // Closing the connection ends such a wait.
        let is_ended =
            |it: &DirtyReason| *it == DirtyReason::CancelledLock && phase == Phase::Closing;
        if let Some(reason) = self.statements.take_stray_lock().filter(|it| !is_ended(it)) {
            checkout.dirty(reason, "the connection went back with it");
        }
        self.slot = checkout.give_back(phase);
    }

    fn count_closed(&self, slot: &Slot, mut reason: CloseReason) {
        if HAS_OPEN_TRANSACTION.take() {
            slot.dirty(DirtyReason::OpenTransaction, "the pool closed it");
            reason = CloseReason::Dirty;
        }
        if !self.is_closed.swap(true, Relaxed) {
            slot.count_closed(reason);
        }
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.give_back(Phase::Closing);
        if let Some(slot) = self.slot.take() {
            let reason = if self.is_validating { CloseReason::Broken } else { CloseReason::Other };
            self.count_closed(&slot, reason);
            Call::release(slot);
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
