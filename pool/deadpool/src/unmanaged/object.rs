//! The guard of a checkout.

use std::fmt;

use deadpool::unmanaged as upstream;
use poolscope_instrument::{model::CloseReason, recorder::Checkout};

use crate::observer::{Observer, PRESENT, guard};

/// An object that goes back to its pool when dropped, as [`deadpool::unmanaged::Object`] does.
#[must_use]
pub struct Object<T> {
    pub(super) inner: Option<upstream::Object<T>>,
    pub(super) checkout: Option<Checkout>,
}

guard!(impl<T> for T);

impl<T> Object<T> {
    /// See [`deadpool::unmanaged::Object::take`].
    #[must_use]
    pub fn take(mut this: Self) -> T {
        if let Some(observer) = this.checkout.take().and_then(|checkout| Observer::of(&checkout)) {
            observer.record_closes(|open| open.saturating_sub(1), CloseReason::Detached);
        }
        upstream::Object::take(this.inner.take().expect(PRESENT))
    }
}

impl<T> Drop for Object<T> {
    fn drop(&mut self) {
        if let Some(observer) = self.checkout.take().and_then(Observer::end) {
            observer.record_closes(|open| open.saturating_sub(1), CloseReason::Cleared);
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for Object<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.as_ref().expect(PRESENT).fmt(f)
    }
}
