//! Does what sqlx's guard does when dropped, but with the slot counted until it is back: sqlx
//! pings it first, with no deadline.

use std::mem::ManuallyDrop;

use futures_util::FutureExt;
use poolscope_instrument::recorder::{DirtyReason, Slot};
use sqlx_core::rt;
use tokio::runtime::{self, Handle};
use upstream::{Connection, Database, pool::PoolConnection};

use super::Pool;
use crate::shared::observer::{Observer, Target};

/// What sqlx does about a transaction that it has no guard for.
pub(super) const LEFT_OPEN: &str = "sqlx put it back in the pool with the transaction still open";

pub(super) fn start<DB: Database>(pool: &Pool<DB>, guard: PoolConnection<DB>, slot: Option<Slot>) {
    let refills = pool.options().get_min_connections() > 0;
    match pool.observer().map(Observer::target).filter(|_| guard.is_in_transaction()) {
        Some(Target::Server(_)) => report_open(slot.as_ref()),
        Some(Target::Embedded(_)) => {
            let guard = ManuallyDrop::new(guard);
            if Handle::try_current().is_err() {
                // With no runtime of any kind this panics, before the guard's drop could do so again.
                rt::spawn(async {});
            }
            rt::spawn(check_and_return(ManuallyDrop::into_inner(guard), slot, refills));
            return;
        }
        Some(Target::Unknown) | None => {}
    }
    rt::spawn(counted(take_apart(guard, refills), slot));
}

pub(super) fn counted(
    returning: impl Future<Output = ()>,
    slot: Option<Slot>,
) -> impl Future<Output = ()> {
    returning.map(|()| drop(slot))
}

/// On SQLite a rollback may only be queued, so a transaction is believed after a ping. That is a
/// message to the connection's thread, and runs no statement.
async fn check_and_return<DB: Database>(
    mut guard: PoolConnection<DB>,
    slot: Option<Slot>,
    refills: bool,
) {
    if guard.ping().await.is_ok() && guard.is_in_transaction() {
        report_open(slot.as_ref());
    }
    take_apart(guard, refills).await;
}

fn report_open(slot: Option<&Slot>) {
    if let Some(slot) = slot {
        slot.dirty(DirtyReason::OpenTransaction, LEFT_OPEN);
    }
}

thread_local! {
    /// A runtime that has ended, and so drops whatever is spawned on it.
    static ENDED: Option<Handle> = runtime::Builder::new_current_thread().build().ok().map(|ended| {
        let handle = ended.handle().clone();
        ended.shutdown_background();
        handle
    });
}

/// Gives the work of returning. Where the pool `refills` to a minimum, the empty guard would then
/// spawn a second task, which connects at moments when sqlx does not.
fn take_apart<DB: Database>(
    mut guard: PoolConnection<DB>,
    refills: bool,
) -> impl Future<Output = ()> {
    let returning = guard.return_to_pool();
    if refills {
        let _ = ENDED.try_with(|ended| {
            let _entered = ended.as_ref().map(Handle::enter);
            drop(guard);
        });
    }
    returning
}
