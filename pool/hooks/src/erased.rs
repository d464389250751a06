//! A future whose type is hidden, so that the compiler looks no deeper when it checks the application's.

use std::{
    panic::{RefUnwindSafe, UnwindSafe},
    pin::Pin,
    task::{Context, Poll},
};

/// It has every auto trait, as the future that it stands for may have had.
#[allow(missing_debug_implementations)]
pub struct Erased<'a, T>(Pin<Box<dyn Future<Output = T> + Send + 'a>>);

#[allow(unsafe_code)]
// SAFETY: nothing can be done with it through a shared reference.
unsafe impl<T> Sync for Erased<'_, T> {}
impl<T> UnwindSafe for Erased<'_, T> {}
impl<T> RefUnwindSafe for Erased<'_, T> {}

impl<'a, T> Erased<'a, T> {
    /// Boxes `future`.
    #[inline]
    pub fn new(future: impl Future<Output = T> + Send + 'a) -> Self {
        Self(Box::pin(future))
    }
}

impl<T> Future for Erased<'_, T> {
    type Output = T;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        self.0.as_mut().poll(context)
    }
}
