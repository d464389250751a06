//! The observers of the pools that other crates have, found by the pool.
//!
//! An entry keeps its pool alive, so no other pool can come to have its address.

use std::{
    any::Any,
    collections::BTreeMap,
    ptr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use poolscope_instrument::process::PerProcess;
use upstream::{Database, Pool};

use super::Observer;

type Observers = BTreeMap<usize, Arc<dyn Any + Send + Sync>>;

static OBSERVERS: PerProcess<Mutex<Observers>> = PerProcess::new();

fn observers() -> MutexGuard<'static, Observers> {
    OBSERVERS.get_or_init(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner)
}

/// The same for every handle of one pool.
fn address<DB: Database>(pool: &Pool<DB>) -> usize {
    ptr::from_ref(pool.options()).addr()
}

pub(super) fn find<DB: Database>(pool: &Pool<DB>) -> Option<Arc<Observer<DB>>> {
    observers().get(&address(pool))?.clone().downcast().ok()
}

/// Gives the pool's observer, which is `observer` unless it had one.
pub(super) fn add<DB: Database>(
    pool: &Pool<DB>,
    observer: &Arc<Observer<DB>>,
) -> Arc<Observer<DB>> {
    let first = observers().entry(address(pool)).or_insert_with(|| observer.clone()).clone();
    first.downcast().expect("a pool has one type")
}

pub(super) fn remove<DB: Database>(pool: &Pool<DB>) {
    // It holds the application's hooks, so it is dropped after the lock.
    let _observer = observers().remove(&address(pool));
}
