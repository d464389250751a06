//! The recorders of the pools that other crates have, found by the pool.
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

use super::Recorder;

type Recorders = BTreeMap<usize, Arc<dyn Any + Send + Sync>>;

static RECORDERS: PerProcess<Mutex<Recorders>> = PerProcess::new();

fn recorders() -> MutexGuard<'static, Recorders> {
    RECORDERS.get_or_init(Mutex::default).lock().unwrap_or_else(PoisonError::into_inner)
}

/// The same for every handle of one pool.
fn address<DB: Database>(pool: &Pool<DB>) -> usize {
    ptr::from_ref(pool.options()).addr()
}

pub(super) fn find<DB: Database>(pool: &Pool<DB>) -> Option<Arc<Recorder<DB>>> {
    recorders().get(&address(pool))?.clone().downcast().ok()
}

/// Gives the pool's recorder, which is `recorder` unless it had one.
pub(super) fn add<DB: Database>(
    pool: &Pool<DB>,
    recorder: &Arc<Recorder<DB>>,
) -> Arc<Recorder<DB>> {
    let first = recorders().entry(address(pool)).or_insert_with(|| recorder.clone()).clone();
    first.downcast().expect("a pool has one type")
}

pub(super) fn remove<DB: Database>(pool: &Pool<DB>) {
    // It holds the application's hooks, so it is dropped after the lock.
    let _recorder = recorders().remove(&address(pool));
}
