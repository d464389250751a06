//! A statement that is run straight on a pool, with no guard that the application sees.

use std::{cell::Cell, panic};

use crate::stack::{Link, Origin};

thread_local! {
    static MADE: Cell<Option<Origin>> = const { Cell::new(None) };
    static IS_ON_A_POOL: Cell<bool> = const { Cell::new(false) };
}

/// Where a statement was begun straight on a pool. Its checkout is blamed there, whatever polls it.
#[derive(Debug)]
pub struct Made(Option<Origin>);

impl Made {
    /// Takes the current stack, if `is_recorded`.
    #[inline(always)]
    #[track_caller]
    pub fn here(is_recorded: bool) -> Self {
        Self(if is_recorded { Some(Origin::capture(panic::Location::caller())) } else { None })
    }

    /// Runs one poll of that statement's stream or future.
    #[inline]
    pub fn around<T>(&mut self, poll: impl FnOnce() -> T) -> T {
        struct Restore(Option<Origin>, bool);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                MADE.set(self.0);
                IS_ON_A_POOL.set(self.1);
            }
        }

        let _outer = Restore(MADE.replace(self.0.take()), IS_ON_A_POOL.replace(true));
        poll()
    }

    /// For the checkout that this thread is making.
    #[inline]
    pub(super) fn link() -> Option<Link<Origin>> {
        MADE.get().inspect(|_| MADE.set(None)).map(Link::Made)
    }
}

/// Whether this thread is polling such a statement.
#[inline]
pub(super) fn is_on_a_pool() -> bool {
    IS_ON_A_POOL.get()
}
