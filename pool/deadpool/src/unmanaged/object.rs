//! The guard of a checkout.

use std::{fmt, sync::atomic::Ordering::Relaxed};

use deadpool::unmanaged as upstream;
use poolscope_instrument::model::CloseReason;

use crate::scope::{Lease, PRESENT, guard};

/// An object that goes back to its pool when dropped, as [`deadpool::unmanaged::Object`] does.
#[must_use]
pub struct Object<T> {
    pub(super) inner: Option<upstream::Object<T>>,
    pub(super) lease: Option<Lease>,
}

guard!(impl<T> for T);

impl<T> Object<T> {
    /// See [`deadpool::unmanaged::Object::take`].
    #[must_use]
    pub fn take(mut this: Self) -> T {
        if let Some(lease) = this.lease.take() {
            lease.end().book_closes(|open| open.saturating_sub(1), CloseReason::Detached);
        }
        upstream::Object::take(this.inner.take().expect(PRESENT))
    }
}

impl<T> Drop for Object<T> {
    fn drop(&mut self) {
        if let Some(scope) = self.lease.take().map(Lease::end)
            && scope.shrunk.load(Relaxed)
        {
            scope.book_closes(|open| open.saturating_sub(1), CloseReason::Cleared);
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for Object<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.as_ref().expect(PRESENT).fmt(f)
    }
}
