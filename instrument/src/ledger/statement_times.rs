//! The time that a pool's holders have waited for each statement.

use std::{
    collections::HashMap,
    hash::BuildHasher,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
    },
};

use spin::mutex::SpinMutex;

use crate::{
    model::{StackId, StatementStats},
    process::Mutex,
};

/// Pairs of a stack and a statement, for a pool and for one connection.
const MAX_IN_POOL: usize = 2_048;
const MAX_IN_CONNECTION: usize = 256;

#[derive(Default)]
struct Sums {
    runs: AtomicU64,
    nanos: AtomicU64,
}

/// One pool's, by the checkout's stack and the statement's shape.
#[derive(Default)]
pub(crate) struct StatementTimes(Mutex<HashMap<(StackId, String), Arc<Sums>>>);

impl StatementTimes {
    #[cold]
    fn sums_of(&self, stack: StackId, shape: &str) -> Option<Arc<Sums>> {
        let (mut all, key) = (self.0.lock(), (stack, shape.to_owned()));
        (all.len() < MAX_IN_POOL || all.contains_key(&key))
            .then(|| all.entry(key).or_default().clone())
    }

    pub(crate) fn read(&self) -> Vec<(StackId, StatementStats)> {
        let stats = |((stack, text), sums): (&(StackId, String), &Arc<Sums>)| {
            let (runs, database_ns) = (sums.runs.load(Relaxed), sums.nanos.load(Relaxed));
            (*stack, StatementStats { text: text.clone(), runs, database_ns })
        };
        self.0.lock().iter().map(stats).collect()
    }
}

/// One connection's. It remembers where its statements count, so that they share no lock with others.
#[derive(Default)]
pub(super) struct StatementTimer {
    pool: OnceLock<Arc<StatementTimes>>,
    /// Zero between holds.
    stack: AtomicU32,
    known: SpinMutex<Known>,
}

#[derive(Default)]
struct Known {
    by_hash: HashMap<u64, Option<Arc<Sums>>>,
    current: Option<Arc<Sums>>,
}

impl StatementTimer {
    #[inline]
    pub(super) fn begin_hold(&self, pool: &Arc<StatementTimes>, stack: StackId) {
        self.pool.get_or_init(|| pool.clone());
        self.stack.store(stack.0, Relaxed);
    }

    #[inline]
    pub(super) fn end_hold(&self) {
        self.stack.store(0, Relaxed);
    }

    pub(super) fn begin(&self, shape: &str) {
        let (Some(pool), stack @ 1..) = (self.pool.get(), self.stack.load(Relaxed)) else { return };
        let Known { by_hash, current } = &mut *self.known.lock();
        if by_hash.len() == MAX_IN_CONNECTION {
            by_hash.clear();
        }
        let hash = by_hash.hasher().hash_one((stack, shape));
        current
            .clone_from(by_hash.entry(hash).or_insert_with(|| pool.sums_of(StackId(stack), shape)));
        current.iter().for_each(|sums| _ = sums.runs.fetch_add(1, Relaxed));
    }

    /// To the statement that began last.
    #[inline]
    pub(super) fn add(&self, nanos: u64) {
        if nanos > 0 && self.stack.load(Relaxed) != 0 {
            self.known
                .lock()
                .current
                .iter()
                .for_each(|sums| _ = sums.nanos.fetch_add(nanos, Relaxed));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_add_up_by_stack_and_statement_and_only_within_holds() {
        let pool = Arc::<StatementTimes>::default();
        for (stack, shape) in [(1, "select ?"), (1, "select ?"), (2, "select ?"), (1, "commit")] {
            let timer = StatementTimer::default();
            timer.begin_hold(&pool, StackId(stack));
            timer.begin(shape);
            timer.add(5);
            timer.end_hold();
            timer.begin("ping");
            timer.add(100);
        }
        let read = pool.read().into_iter();
        let mut read: Vec<_> = read.map(|(stack, it)| (stack.0, it.runs, it.database_ns)).collect();
        read.sort_unstable();
        assert_eq!(read, [(1, 1, 5), (1, 2, 10), (2, 1, 5)]);
    }

    #[test]
    fn statements_that_all_differ_take_bounded_memory() {
        let (pool, timer) = (Arc::<StatementTimes>::default(), StatementTimer::default());
        timer.begin_hold(&pool, StackId(1));
        (0..MAX_IN_POOL + 9).for_each(|table| timer.begin(&format!("select * from t{table}")));
        assert_eq!(pool.read().len(), MAX_IN_POOL);
        assert!(timer.known.lock().by_hash.len() <= MAX_IN_CONNECTION);
    }
}
