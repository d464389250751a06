//! The guard around a checked-out connection.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    panic::Location,
    time::Duration,
};

use poolscope_instrument::{
    model::CloseReason,
    recorder::{self, Checkout, Slot},
    sync::Spread,
};

use crate::{
    Manager,
    engine::{Contents, Engine, Hold, Member, OnReturn},
};

const HELD: &str = "a guard has its connection until it is consumed";

/// A checked-out connection, which goes back to its pool on drop.
///
/// Dropping never blocks and works on any thread, with or without a runtime. If the thread is
/// panicking, the connection is closed instead. [`Pool::get`](crate::Pool::get) has an example.
#[must_use = "the connection goes back to the pool at once if it is not kept"]
pub struct Pooled<M: Manager> {
    /// One word, so that it travels in a register. `None` only as the guard ends.
    member: Option<Member<M>>,
}

impl<M: Manager> Pooled<M> {
    #[inline]
    pub(crate) fn new(
        engine: &Spread<Engine<M>>,
        mut member: Member<M>,
        lend: impl FnOnce(Slot) -> Checkout,
    ) -> Self {
        let (engine, contents) = (engine.near(), &mut member.contents);
        let checkout = lend(contents.slot.take().expect("a pooled connection has its slot"));
        contents.hold = Some(Hold { engine, checkout, on_return: OnReturn::Reuse });
        Self { member: Some(member) }
    }

    /// Sets how long this checkout may last before it raises `long-hold`.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.held().0.checkout.set_hold_threshold(threshold);
    }

    /// Says that this checkout is long on purpose, like a listener's.
    /// It raises no `long-hold` and is never reclaimed.
    pub fn mark_long_lived(&self) {
        self.held().0.checkout.mark_long_lived();
    }

    /// Closes the connection instead of returning it. The pool opens another when it needs one.
    pub fn evict(mut self) {
        *self.on_return() = OnReturn::Close(CloseReason::Evicted);
    }

    /// Takes the connection out of the pool for good, and frees its slot.
    pub fn detach(mut self) -> M::Connection {
        let Contents { connection, hold, .. } = self.member.take().expect(HELD).contents;
        let Hold { engine, checkout, .. } = hold.expect(HELD);
        engine.detach(checkout);
        connection
    }

    #[inline]
    fn held(&self) -> (&Hold<M>, &M::Connection) {
        let contents = &self.member.as_ref().expect(HELD).contents;
        (contents.hold.as_ref().expect(HELD), &contents.connection)
    }

    #[inline]
    fn held_mut(&mut self) -> (&mut Hold<M>, &mut M::Connection) {
        let contents = &mut self.member.as_mut().expect(HELD).contents;
        (contents.hold.as_mut().expect(HELD), &mut contents.connection)
    }

    pub(crate) fn engine(&self) -> &Engine<M> {
        &self.held().0.engine
    }

    #[cfg(any(feature = "postgres", feature = "sqlite"))]
    pub(crate) fn statements(&self) -> recorder::Statements {
        self.held().0.checkout.statements()
    }

    /// The connection, without counting as a use of it.
    pub(crate) fn peek(&self) -> &M::Connection {
        self.held().1
    }

    pub(crate) fn on_return(&mut self) -> &mut OnReturn {
        &mut self.held_mut().0.on_return
    }

    /// The manager and the connection, for a helper that works on behalf of `location`.
    #[inline]
    pub(crate) fn parts(&mut self, location: recorder::Location) -> (&M, &mut M::Connection) {
        let (hold, connection) = self.held_mut();
        hold.checkout.touch(location);
        (&hold.engine.manager, connection)
    }
}

impl<M: Manager> Deref for Pooled<M> {
    type Target = M::Connection;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &M::Connection {
        let (hold, connection) = self.held();
        hold.checkout.touch(Location::caller());
        connection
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
        if let Some(mut member) = self.member.take()
            && let Some(Hold { engine, checkout, on_return }) = member.contents.hold.take()
        {
            engine.give_back(member, checkout, on_return);
        }
    }
}

impl<M: Manager> fmt::Debug for Pooled<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pooled")
            .field("pool", &self.engine().recorder.name())
            .finish_non_exhaustive()
    }
}
