//! The guard around a checked-out connection.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    panic::Location,
    sync::Arc,
    time::Duration,
};

use poolscope_instrument::{
    ledger::{self, Checkout, Slot},
    model::CloseReason,
};

use crate::{
    Manager,
    engine::{Engine, Member, Parting},
};

const HELD: &str = "a guard has its connection until it is consumed";

/// A checked-out connection, which goes back to its pool on drop.
///
/// Dropping never blocks and works on any thread, with or without a runtime. If the thread is
/// panicking, the connection is closed instead.
#[must_use = "the connection goes back to the pool at once if it is not kept"]
pub struct Pooled<M: Manager> {
    pub(crate) engine: Arc<Engine<M>>,
    held: Option<(Member<M>, Checkout)>,
    pub(crate) parting: Parting,
}

impl<M: Manager> Pooled<M> {
    #[inline]
    pub(crate) fn new(
        engine: &Arc<Engine<M>>,
        mut member: Member<M>,
        lend: impl FnOnce(Slot) -> Checkout,
    ) -> Self {
        let checkout = lend(member.payload.slot.take().expect("a pooled connection has its slot"));
        Self { engine: engine.clone(), held: Some((member, checkout)), parting: Parting::Reuse }
    }

    /// Sets how long this checkout may last before it raises `long-hold`.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.checkout().set_hold_threshold(threshold);
    }

    /// Says that this checkout is long on purpose, like a listener's.
    /// It raises no `long-hold` and is never reclaimed.
    pub fn mark_long_lived(&self) {
        self.checkout().mark_long_lived();
    }

    /// Closes the connection instead of returning it. The pool opens another when it needs one.
    pub fn evict(mut self) {
        self.parting = Parting::Close(CloseReason::Evicted);
    }

    /// Takes the connection out of the pool for good, and frees its slot.
    pub fn detach(mut self) -> M::Connection {
        let (member, checkout) = self.held.take().expect(HELD);
        self.engine.detach(checkout);
        member.payload.connection
    }

    fn checkout(&self) -> &Checkout {
        &self.held.as_ref().expect(HELD).1
    }

    /// The manager and the connection, for a helper that works on behalf of `location`.
    #[inline]
    pub(crate) fn parts(&mut self, location: ledger::Location) -> (&M, &mut M::Connection) {
        let (member, checkout) = self.held.as_mut().expect(HELD);
        checkout.touch(location);
        (&self.engine.manager, &mut member.payload.connection)
    }
}

impl<M: Manager> Deref for Pooled<M> {
    type Target = M::Connection;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &M::Connection {
        let (member, checkout) = self.held.as_ref().expect(HELD);
        checkout.touch(Location::caller());
        &member.payload.connection
    }
}

impl<M: Manager> DerefMut for Pooled<M> {
    #[inline]
    #[track_caller]
    fn deref_mut(&mut self) -> &mut M::Connection {
        self.parts(Location::caller()).1
    }
}

impl<M: Manager> Drop for Pooled<M> {
    #[inline]
    fn drop(&mut self) {
        if let Some((member, checkout)) = self.held.take() {
            self.engine.give_back(member, checkout, self.parting);
        }
    }
}

impl<M: Manager> fmt::Debug for Pooled<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pooled").field("pool", &self.engine.ledger.name()).finish_non_exhaustive()
    }
}
