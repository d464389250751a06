//! A reference count for each stripe, as one for all would move between the cores on every checkout.

use std::{
    fmt,
    ops::Deref,
    sync::{Arc, OnceLock},
};

use super::{
    lock::Apart,
    stripes::{STRIPES, here},
};
use crate::process::sections::Section;

/// Gives out references to a shared value. That value must not own this, or neither is ever freed.
pub struct Spread<T> {
    shared: Arc<T>,
    near: [OnceLock<Near<T>>; STRIPES],
}

/// Keeps the value alive, as an `Arc` does.
pub struct Near<T>(Arc<Apart<Arc<T>>>);

impl<T> Spread<T> {
    /// One that has given out nothing yet.
    pub fn new(shared: Arc<T>) -> Self {
        Self { shared, near: [const { OnceLock::new() }; STRIPES] }
    }

    /// A reference that is counted in this thread's stripe.
    #[inline]
    pub fn near(&self) -> Near<T> {
        let near = &self.near[here()];
        Near(near.get().unwrap_or_else(|| self.first(near)).0.clone())
    }

    #[cold]
    fn first<'a>(&self, near: &'a OnceLock<Near<T>>) -> &'a Near<T> {
        let _stay = Section::Locked.enter();
        near.get_or_init(|| Near(Arc::new(Apart(self.shared.clone()))))
    }
}

impl<T> Deref for Spread<T> {
    type Target = Arc<T>;

    #[inline]
    fn deref(&self) -> &Arc<T> {
        &self.shared
    }
}

impl<T> Deref for Near<T> {
    type Target = Arc<T>;

    #[inline]
    fn deref(&self) -> &Arc<T> {
        &self.0
    }
}

impl<T> fmt::Debug for Spread<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

impl<T> fmt::Debug for Near<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
