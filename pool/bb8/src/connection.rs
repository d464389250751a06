//! The guard of a checkout.

use std::{
    borrow::Cow,
    fmt,
    ops::{Deref, DerefMut},
    panic::Location,
    sync::Arc,
    time::Duration,
};

use bb8::ManageConnection;
use poolscope_instrument::ledger::{Checkout, Dirt};

use crate::pool::Watch;

/// A connection that goes back to its pool when dropped, as [`bb8::PooledConnection`] does.
pub struct PooledConnection<'a, M: ManageConnection> {
    // Dropped in this order, so that no connection is ever counted as both held and idle.
    checkout: Option<Checkout>,
    inner: bb8::PooledConnection<'a, M>,
    seat: Option<Seat<'a, M>>,
}

struct Seat<'a, M: ManageConnection>(Cow<'a, Arc<Watch<M>>>);

impl<'a, M: ManageConnection> PooledConnection<'a, M> {
    pub(crate) fn unrecorded(inner: bb8::PooledConnection<'a, M>) -> Self {
        Self { checkout: None, inner, seat: None }
    }

    pub(crate) fn recorded(
        inner: bb8::PooledConnection<'a, M>,
        checkout: Checkout,
        watch: Cow<'a, Arc<Watch<M>>>,
    ) -> Self {
        Self { checkout: Some(checkout), inner, seat: Some(Seat(watch)) }
    }

    /// Sets the hold time that raises `long-hold` for this checkout.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        if let Some(checkout) = &self.checkout {
            checkout.set_hold_threshold(threshold);
        }
    }

    /// Says that this checkout is kept on purpose, so that it is never reported as a leak.
    pub fn mark_long_lived(&self) {
        if let Some(checkout) = &self.checkout {
            checkout.mark_long_lived();
        }
    }
}

impl<M: ManageConnection> Deref for PooledConnection<'_, M> {
    type Target = M::Connection;

    #[track_caller]
    fn deref(&self) -> &M::Connection {
        if let Some(checkout) = &self.checkout {
            checkout.touch(Location::caller());
        }
        &self.inner
    }
}

impl<M: ManageConnection> DerefMut for PooledConnection<'_, M> {
    #[track_caller]
    fn deref_mut(&mut self) -> &mut M::Connection {
        if let Some(checkout) = &self.checkout {
            checkout.touch(Location::caller());
        }
        &mut self.inner
    }
}

impl<M: ManageConnection<Connection: fmt::Debug>> fmt::Debug for PooledConnection<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl<M: ManageConnection> Drop for PooledConnection<'_, M> {
    fn drop(&mut self) {
        if let (Some(checkout), Some(Seat(watch))) = (&self.checkout, &self.seat)
            && let Some(in_transaction) = watch.in_transaction
            && !std::thread::panicking()
            && in_transaction(&mut self.inner)
        {
            let action = "bb8 reuses it unless the manager finds it broken";
            checkout.dirty(Dirt::OpenTransaction, action);
        }
    }
}

impl<M: ManageConnection> Drop for Seat<'_, M> {
    fn drop(&mut self) {
        self.0.seats.leave();
    }
}
