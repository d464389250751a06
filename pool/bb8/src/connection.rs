//! The guard of a checkout.

use std::{
    borrow::Cow,
    fmt,
    ops::{Deref, DerefMut},
    panic::Location,
    sync::Arc,
};

use bb8::ManageConnection;
use poolscope_instrument::recorder::{Checkout, DirtyReason};

use crate::observer::Observer;

/// A connection that goes back to its pool when dropped, as [`bb8::PooledConnection`] does.
pub struct PooledConnection<'a, M: ManageConnection> {
    // Dropped in this order, so that no connection is ever counted as both held and idle.
    pub(crate) checkout: Option<Checkout>,
    pub(crate) inner: bb8::PooledConnection<'a, M>,
    pub(crate) claim: Option<Claim<'a, M>>,
}

/// The holder's place among the pool's [`Claims`](crate::claims::Claims).
pub(crate) struct Claim<'a, M: ManageConnection>(pub(crate) Cow<'a, Arc<Observer<M>>>);

impl<M: ManageConnection> PooledConnection<'_, M> {
    poolscope_instrument::guard_additions!();

    fn checkout(&self) -> Option<&Checkout> {
        self.checkout.as_ref()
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
        if let (Some(checkout), Some(Claim(observer))) = (&self.checkout, &self.claim)
            && let Some(in_transaction) = observer.in_transaction
            && !std::thread::panicking()
            && in_transaction(&mut self.inner)
        {
            let action = "bb8 reuses it unless the manager finds it broken";
            checkout.dirty(DirtyReason::OpenTransaction, action);
        }
    }
}

impl<M: ManageConnection> Drop for Claim<'_, M> {
    fn drop(&mut self) {
        self.0.claims.leave();
    }
}
