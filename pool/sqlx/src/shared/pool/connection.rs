//! A checked-out connection.

use std::{
    fmt,
    mem::ManuallyDrop,
    ops::{Deref, DerefMut},
    panic::Location,
};

use futures_util::FutureExt;
use poolscope_instrument::{
    ledger::{Checkout, Dirt, Slot},
    model::{CloseReason, Phase},
};
use sqlx_core::rt;
use upstream::{Connection, Database, Error};

use super::Pool;

/// What sqlx does about a transaction that it has no guard for.
pub(super) const LEFT_OPEN: &str = "sqlx put it back in the pool with the transaction still open";

const TAKEN: &str = "a guard has its connection until it ends";

/// A connection that goes back to its [`Pool`] when dropped. See [sqlx's](upstream::pool::PoolConnection).
///
/// Each dereference is noted as its last use.
pub struct PoolConnection<DB: Database> {
    /// `None` only as the guard ends.
    upstream: Option<upstream::pool::PoolConnection<DB>>,
    hold: Option<Hold<DB>>,
}

struct Hold<DB: Database> {
    record: Checkout,
    pool: Pool<DB>,
    close_on_drop: bool,
}

impl<DB: Database> Hold<DB> {
    /// Ends a hold whose connection leaves the pool.
    fn leave(self, reason: CloseReason) -> Option<Slot> {
        if let Some(watch) = self.pool.watch() {
            watch.ledger().closed(reason);
        }
        self.record.give_back(Phase::Closing)
    }
}

impl<DB: Database> PoolConnection<DB> {
    #[inline(always)]
    pub(super) fn unrecorded(upstream: upstream::pool::PoolConnection<DB>) -> Self {
        Self { upstream: Some(upstream), hold: None }
    }

    #[inline]
    pub(super) fn recorded(
        upstream: upstream::pool::PoolConnection<DB>,
        record: Checkout,
        pool: Pool<DB>,
    ) -> Self {
        Self { upstream: Some(upstream), hold: Some(Hold { record, pool, close_on_drop: false }) }
    }

    /// Closes it, so that the pool may open another. Cancelling drops the link without a goodbye.
    pub async fn close(mut self) -> Result<(), Error> {
        let _closing = self.hold.take().and_then(|hold| hold.leave(CloseReason::Evicted));
        self.upstream.take().expect(TAKEN).close().await
    }

    /// Has it closed when dropped, instead of going back.
    pub fn close_on_drop(&mut self) {
        self.upstream.as_mut().expect(TAKEN).close_on_drop();
        if let Some(hold) = &mut self.hold {
            hold.close_on_drop = true;
        }
    }

    /// Takes it out of the pool, which may open another.
    pub fn detach(mut self) -> DB::Connection {
        let _leaving = self.hold.take().and_then(|hold| hold.leave(CloseReason::Detached));
        self.upstream.take().expect(TAKEN).detach()
    }

    /// Takes it out of the pool and keeps its slot, which counts as held while the pool lives.
    pub fn leak(mut self) -> DB::Connection {
        if let Some(Hold { record, pool, .. }) = self.hold.take()
            && let Some(watch) = pool.watch()
        {
            watch.keep(record);
        }
        self.upstream.take().expect(TAKEN).leak()
    }

    #[doc(hidden)]
    pub fn return_to_pool(&mut self) -> impl Future<Output = ()> + Send + 'static + use<DB> {
        let slot = self.hold.take().and_then(|hold| hold.record.give_back(Phase::Returning));
        counted(self.upstream.as_mut().expect(TAKEN).return_to_pool(), slot)
    }

    poolscope_instrument::guard_additions!();

    pub(crate) fn checkout(&self) -> Option<&Checkout> {
        Some(&self.hold.as_ref()?.record)
    }

    /// The connection, for our own use, which is not the holder's last use.
    #[inline(always)]
    pub(crate) fn raw(&mut self) -> &mut DB::Connection {
        match &mut self.upstream {
            Some(upstream) => upstream,
            None => unreachable!("{TAKEN}"),
        }
    }

    pub(super) fn raw_and_record(&mut self) -> (&mut DB::Connection, Option<&Checkout>) {
        (self.upstream.as_mut().expect(TAKEN), self.hold.as_ref().map(|hold| &hold.record))
    }

    /// Does what sqlx's guard does when dropped, but with the slot counted until it is back:
    /// sqlx pings it first, with no deadline.
    fn send_back(&mut self) {
        let slot = self.hold.take().and_then(|hold| hold.record.give_back(Phase::Returning));
        // Outside a runtime a spawn panics, and that of sqlx's guard would then abort the process.
        let mut connection = ManuallyDrop::new(self.upstream.take().expect(TAKEN));
        if connection.is_in_transaction() {
            // If there is no runtime, this panics while the guard is still safe.
            rt::spawn(async {});
            rt::spawn(check_and_return(ManuallyDrop::into_inner(connection), slot));
        } else {
            rt::spawn(counted(connection.return_to_pool(), slot));
            drop(ManuallyDrop::into_inner(connection));
        }
    }
}

fn counted(returning: impl Future<Output = ()>, slot: Option<Slot>) -> impl Future<Output = ()> {
    returning.map(|()| drop(slot))
}

/// Returns a connection that seems to be in a transaction. On SQLite a rollback may only be
/// queued, so it is believed after a ping.
async fn check_and_return<DB: Database>(
    mut connection: upstream::pool::PoolConnection<DB>,
    slot: Option<Slot>,
) {
    if connection.ping().await.is_ok()
        && connection.is_in_transaction()
        && let Some(slot) = &slot
    {
        slot.dirty(Dirt::OpenTransaction, LEFT_OPEN);
    }
    connection.return_to_pool().await;
}

impl<DB: Database> Drop for PoolConnection<DB> {
    #[inline]
    fn drop(&mut self) {
        match &self.hold {
            None => {}
            Some(Hold { close_on_drop: false, .. }) => self.send_back(),
            Some(_) => drop(self.hold.take().map(|hold| hold.leave(CloseReason::Evicted))),
        }
    }
}

impl<DB: Database> Deref for PoolConnection<DB> {
    type Target = DB::Connection;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &DB::Connection {
        if let Some(hold) = &self.hold {
            hold.record.touch(Location::caller());
        }
        match &self.upstream {
            Some(upstream) => upstream,
            None => unreachable!("{TAKEN}"),
        }
    }
}

impl<DB: Database> DerefMut for PoolConnection<DB> {
    #[inline]
    #[track_caller]
    fn deref_mut(&mut self) -> &mut DB::Connection {
        if let Some(hold) = &self.hold {
            hold.record.touch(Location::caller());
        }
        self.raw()
    }
}

impl<DB: Database> AsRef<DB::Connection> for PoolConnection<DB> {
    #[track_caller]
    fn as_ref(&self) -> &DB::Connection {
        self
    }
}

impl<DB: Database> AsMut<DB::Connection> for PoolConnection<DB> {
    #[track_caller]
    fn as_mut(&mut self) -> &mut DB::Connection {
        self
    }
}

/// For a crate that takes sqlx's own guard. The rest of the checkout is untracked.
impl<DB: Database> From<PoolConnection<DB>> for upstream::pool::PoolConnection<DB> {
    fn from(mut connection: PoolConnection<DB>) -> Self {
        if let Some(hold) = connection.hold.take() {
            hold.pool.hand_over();
        }
        connection.upstream.take().expect(TAKEN)
    }
}

impl<DB: Database> fmt::Debug for PoolConnection<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolConnection").finish()
    }
}
