//! What can be said about one checkout.

use std::{sync::Weak, time::Duration};

use poolscope_instrument::recorder::Checkout;
use r2d2::{ManageConnection, PooledConnection};

use crate::observer::Observer;

/// Methods for [`PooledConnection`], which is r2d2's own type because diesel needs it.
///
/// ```
/// use poolscope_r2d2::{Hold, Pool};
///
/// let pool = Pool::new(r2d2_sqlite::SqliteConnectionManager::memory())?;
/// let kept = pool.get()?;
/// kept.mark_long_lived();
/// pool.assert_no_checkouts();
/// # Ok::<(), r2d2::Error>(())
/// ```
pub trait Hold: sealed::Sealed {
    /// Sets the hold time that raises `long-hold` for this checkout.
    fn set_hold_threshold(&self, threshold: Duration);

    /// Says that this checkout is kept on purpose, so that it is never reported as a leak.
    fn mark_long_lived(&self);
}

mod sealed {
    pub trait Sealed {}
    impl<M: r2d2::ManageConnection> Sealed for r2d2::PooledConnection<M> {}
}

/// Leads from a connection, in whose extensions it lies, to its record.
pub(crate) struct Tag {
    pub(crate) observer: Weak<Observer>,
    pub(crate) id: u64,
}

impl<M: ManageConnection> Hold for PooledConnection<M> {
    fn set_hold_threshold(&self, threshold: Duration) {
        with_checkout(self, |checkout| checkout.set_hold_threshold(threshold));
    }

    fn mark_long_lived(&self) {
        with_checkout(self, Checkout::mark_long_lived);
    }
}

fn with_checkout<M: ManageConnection>(guard: &PooledConnection<M>, act: impl FnOnce(&Checkout)) {
    if let Some(tag) = PooledConnection::extensions(guard).get::<Tag>()
        && let Some(observer) = tag.observer.upgrade()
    {
        observer.with_checkout(tag.id, act);
    }
}
