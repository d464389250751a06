//! What only the process that made it may touch.
//!
//! A forked child has none of an exporter's threads, so it would wait for them in vain. It shares
//! their sockets and their poller with the parent, so it would break them by tidying up.

use std::{fmt, mem, ptr};

use poolscope_instrument::process::PerProcess;

/// Each process has a byte of its own, whose address names it. Ids repeat across namespaces.
static PROCESS: PerProcess<u8> = PerProcess::new();

/// A value that a forked child neither reaches nor drops.
pub(crate) struct Unforked<T> {
    value: Option<T>,
    maker: &'static u8,
}

impl<T> Unforked<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { value: Some(value), maker: PROCESS.get_or_init(|| 0) }
    }

    #[cfg(feature = "otel")]
    pub(crate) fn get(&self) -> Option<&T> {
        self.value.as_ref().filter(|_| self.is_ours())
    }

    #[cfg(any(feature = "prometheus", feature = "_otlp"))]
    pub(crate) fn take(&mut self) -> Option<T> {
        if self.is_ours() { self.value.take() } else { None }
    }

    fn is_ours(&self) -> bool {
        PROCESS.get().is_some_and(|process| ptr::eq(process, self.maker))
    }
}

impl<T> Drop for Unforked<T> {
    fn drop(&mut self) {
        if !self.is_ours() {
            mem::forget(self.value.take());
        }
    }
}

impl<T> fmt::Debug for Unforked<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unforked").finish_non_exhaustive()
    }
}
