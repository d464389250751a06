//! One connection's place in the ledger.

use std::{
    cell::Cell,
    fmt, mem,
    panic::{Location, RefUnwindSafe, UnwindSafe},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use poolscope_instrument::{
    model::{CloseReason, Phase},
    recorder::{Checkout, Dirt, Slot, Statements},
};

use crate::attempt::Attempt;

thread_local!(static HAS_OPEN_TRANSACTION: Cell<bool> = const { Cell::new(false) });

/// An ORM has called a connection broken for that reason, so this thread closes it next.
pub fn found_open_transaction() {
    HAS_OPEN_TRANSACTION.set(true);
}

/// Lives in the library's own struct for a connection, and counts that until it is dropped.
#[derive(Default)]
pub struct Ticket {
    state: State,
    /// Whether its close has been counted, with a reason.
    is_closed: AtomicBool,
    /// One that is dropped now has failed its check.
    is_validating: bool,
    statements: Statements,
}

#[derive(Default)]
enum State {
    /// Recording is off.
    #[default]
    Uncounted,
    InPool(Slot),
    Held(Checkout),
}

impl UnwindSafe for Ticket {}
impl RefUnwindSafe for Ticket {}

impl Ticket {
    pub(crate) fn of(slot: Slot, statements: Statements) -> Self {
        Self {
            state: State::InPool(slot),
            is_closed: AtomicBool::new(false),
            is_validating: false,
            statements,
        }
    }

    /// Moves to `phase`, which ends its checkout if it has one.
    #[inline]
    pub fn enter(&mut self, phase: Phase) {
        self.is_validating = phase == Phase::Validating;
        match &mut self.state {
            State::Uncounted => {}
            State::InPool(_) if *self.is_closed.get_mut() => {}
            State::InPool(slot) => {
                Attempt::note(phase);
                slot.enter(phase);
            }
            State::Held(_) => self.give_back(phase),
        }
    }

    #[inline]
    fn give_back(&mut self, phase: Phase) {
        self.state = match mem::take(&mut self.state) {
            State::Held(checkout) => {
                // Closing the connection ends such a wait.
                let is_ended =
                    |dirt: &Dirt| *dirt == Dirt::CancelledLock && phase == Phase::Closing;
                if let Some(dirt) = self.statements.take_stray_lock().filter(|it| !is_ended(it)) {
                    checkout.dirty(dirt, "the connection went back with it");
                }
                checkout.give_back(phase).map_or(State::Uncounted, State::InPool)
            }
            other => other,
        };
    }

    #[inline]
    pub(crate) fn lend(&mut self, lend: impl FnOnce(Slot) -> Checkout) {
        self.is_validating = false;
        self.state = match mem::take(&mut self.state) {
            State::InPool(slot) => State::Held(lend(slot)),
            other => other,
        };
    }

    /// The connection is on its way out, from any phase. The first reason counts.
    pub fn leave(&mut self, reason: CloseReason) {
        self.give_back(Phase::Closing);
        self.closing(reason);
    }

    /// The same for one that is not checked out, where the library has no `&mut`.
    pub fn closing(&self, reason: CloseReason) {
        if let State::InPool(slot) = &self.state {
            Attempt::note(Phase::Closing);
            slot.enter_shared(Phase::Closing);
            self.count_closed(slot, reason);
        }
    }

    fn count_closed(&self, slot: &Slot, mut reason: CloseReason) {
        if HAS_OPEN_TRANSACTION.take() {
            slot.dirty(Dirt::OpenTransaction, "the pool closed it");
            reason = CloseReason::Dirty;
        }
        if !self.is_closed.swap(true, Relaxed) {
            slot.count_closed(reason);
        }
    }

    /// Notes a use by the holder.
    #[inline]
    #[track_caller]
    pub fn touch(&self) {
        if let State::Held(checkout) = &self.state {
            checkout.touch(Location::caller());
            checkout.follow_task(None);
        }
    }

    /// Says that this checkout is meant to last, as a listener's is.
    pub fn mark_long_lived(&self) {
        if let State::Held(checkout) = &self.state {
            checkout.mark_long_lived();
        }
    }

    /// Whether the server has last said that a transaction is open. Only some drivers tell.
    #[inline]
    pub fn server_has_transaction(&self) -> bool {
        self.statements.server_has_transaction()
    }

    /// Raises `dirty-return` for its last holder. `action` is what the pool does about it.
    pub fn in_transaction(&self, action: &'static str) {
        match &self.state {
            State::Uncounted => {}
            State::InPool(slot) => slot.dirty(Dirt::OpenTransaction, action),
            State::Held(checkout) => checkout.dirty(Dirt::OpenTransaction, action),
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.give_back(Phase::Closing);
        if let State::InPool(slot) = mem::take(&mut self.state) {
            let reason = if self.is_validating { CloseReason::Broken } else { CloseReason::Other };
            self.count_closed(&slot, reason);
            Attempt::release(slot);
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
