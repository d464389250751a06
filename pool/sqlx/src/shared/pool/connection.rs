//! A checked-out connection.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    panic::Location,
};

use poolscope_instrument::recorder::DirtyReason;
use poolscope_instrument::{
    model::{CloseReason, Phase},
    recorder::{Checkout, Slot},
};
use upstream::{Database, Error};

use super::{Pool, returning};
use crate::version;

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
        if let Some(observer) = self.pool.observer() {
            observer.recorder().closed(reason);
        }
        self.record.give_back(Phase::Closing)
    }
}

impl<DB: Database> PoolConnection<DB> {
    pub(super) fn unrecorded(upstream: upstream::pool::PoolConnection<DB>) -> Self {
        Self { upstream: Some(upstream), hold: None }
    }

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
            && let Some(observer) = pool.observer()
        {
            observer.keep(record);
        }
        self.upstream.take().expect(TAKEN).leak()
    }

    #[doc(hidden)]
    pub fn return_to_pool(&mut self) -> impl Future<Output = ()> + Send + 'static + use<DB> {
        let slot = self.hold.take().and_then(|hold| hold.record.give_back(Phase::Returning));
        returning::counted(self.upstream.as_mut().expect(TAKEN).return_to_pool(), slot)
    }

    poolscope_instrument::guard_additions!();

    pub(crate) fn checkout(&self) -> Option<&Checkout> {
        Some(&self.hold.as_ref()?.record)
    }

    /// The connection, for our own use, which is not the holder's last use.
    pub(crate) fn raw(&mut self) -> &mut DB::Connection {
        self.upstream.as_mut().expect(TAKEN)
    }

    /// Keeps a transaction's `BEGIN` as its last statement. Those that follow go past this guard.
    pub(crate) fn note_begun(&self) {
        if let Some(hold) = &self.hold {
            drop(hold.record.statements().begin("BEGIN", Default::default()));
        }
    }

    /// The server will still begin, and sqlx, which has not counted that, will not roll back.
    pub(crate) fn note_cancelled_begin(&self) {
        if let Some(hold) =
            self.hold.as_ref().filter(|_| !version::UNDO_A_CANCELLED_BEGIN.contains(&DB::NAME))
        {
            hold.record.dirty(DirtyReason::CancelledBegin, returning::LEFT_OPEN);
        }
    }

    pub(super) fn raw_and_record(&mut self) -> (&mut DB::Connection, Option<&Checkout>) {
        (self.upstream.as_mut().expect(TAKEN), self.hold.as_ref().map(|hold| &hold.record))
    }
}

impl<DB: Database> Drop for PoolConnection<DB> {
    fn drop(&mut self) {
        match self.hold.take() {
            None => {}
            Some(hold) if hold.close_on_drop => drop(hold.leave(CloseReason::Evicted)),
            Some(Hold { record, pool, .. }) => {
                let slot = record.give_back(Phase::Returning);
                returning::start(&pool, self.upstream.take().expect(TAKEN), slot);
            }
        }
    }
}

impl<DB: Database> Deref for PoolConnection<DB> {
    type Target = DB::Connection;

    #[track_caller]
    fn deref(&self) -> &DB::Connection {
        if let Some(hold) = &self.hold {
            hold.record.touch(Location::caller());
        }
        self.upstream.as_ref().expect(TAKEN)
    }
}

impl<DB: Database> DerefMut for PoolConnection<DB> {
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
