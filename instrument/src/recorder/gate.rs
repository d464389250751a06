//! A semaphore in front of a pool. It is known by a task that takes a permit and then a connection.

use std::{
    collections::{BTreeMap, HashMap},
    panic::Location,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    task::Waker,
};

use crate::{
    clock::Moment,
    host::tasks::{self, Permit},
    ledger::{
        caller::{AcquireMode, Caller},
        shared::SharedLedger,
    },
    process::{Mutex, PerProcess},
};

/// Past this many, the oldest semaphore is forgotten.
const MAX_GATES: usize = 1_024;

#[derive(Default)]
struct Gates {
    /// By the semaphore's id.
    pools: BTreeMap<u32, Weak<SharedLedger>>,
    /// By the address of the future that waits.
    waits: HashMap<usize, Weak<SharedLedger>>,
}

fn gates() -> &'static Mutex<Gates> {
    static GATES: PerProcess<Mutex<Gates>> = PerProcess::new();
    GATES.get_or_init(Mutex::default)
}

static IS_ANY: AtomicBool = AtomicBool::new(false);

/// A task that has just taken `permit` asks the pool of `ledger`. `known` is that pool's last such semaphore.
#[cold]
pub(super) fn note_permit(permit: Permit, ledger: &Arc<SharedLedger>, known: &AtomicU32) {
    if known.swap(permit.semaphore, Relaxed) == permit.semaphore {
        return;
    }
    // With more permits, callers queue in the pool itself. Far fewer are a limit for some of them.
    let (max, permits) = (ledger.lock().common.limits.max, usize::from(permit.permits));
    if max.is_some_and(|max| permits <= max && permits * 2 > max) {
        IS_ANY.store(true, Relaxed);
        let pools = &mut gates().lock().pools;
        pools.insert(permit.semaphore, Arc::downgrade(ledger));
        if pools.len() > MAX_GATES {
            pools.pop_first();
        }
    }
}

/// Lives in each of Tokio's semaphores, those within its locks and channels too.
#[derive(Debug)]
pub struct Gate {
    permits: u16,
    /// Spares the table's lock to a semaphore that no pool has been seen behind.
    has_had_waits: AtomicBool,
    /// Zero unless it is used as a semaphore.
    id: AtomicU32,
}

impl Gate {
    /// For a semaphore that is being made.
    pub const fn new(permits: usize) -> Self {
        let permits = if permits > u16::MAX as usize { 0 } else { permits as u16 };
        Self { permits, has_had_waits: AtomicBool::new(false), id: AtomicU32::new(0) }
    }

    /// A permit is about to be asked for, through the public type.
    #[inline]
    pub fn is_a_semaphore(&self) {
        static IDS: AtomicU32 = AtomicU32::new(1);
        if self.id.load(Relaxed) == 0 {
            let _ = self.id.compare_exchange(0, IDS.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
    }

    /// Whether anything is noted of it.
    #[inline]
    pub fn is_watched(&self) -> bool {
        self.id.load(Relaxed) != 0
    }

    /// The `future` at this address has to wait.
    pub fn waits(&self, future: usize, waker: &Waker) {
        if !IS_ANY.load(Relaxed) {
            return;
        }
        let mut gates = gates().lock();
        let Some(pool) = gates.pools.get(&self.id.load(Relaxed)).cloned() else { return };
        self.has_had_waits.store(true, Relaxed);
        let is_new = gates.waits.insert(future, pool.clone()).is_none();
        drop(gates);
        if let Some(ledger) = pool.upgrade().filter(|_| is_new) {
            let caller = Caller::recorded(Location::caller(), AcquireMode::Polling(waker));
            ledger.lock().wait_at_gate(future, caller, self.permits as usize);
        }
    }

    /// It has its answer.
    pub fn passes(&self, future: usize) {
        let (semaphore, permits) = (self.id.load(Relaxed), self.permits);
        Permit { semaphore, permits }.give_to(tasks::current());
        if let Some(ledger) = self.end_wait(future) {
            ledger.lock().pass_gate(future);
        }
    }

    /// It is dropped, which gives up if it still waits.
    #[inline]
    pub fn gives_up(&self, future: usize) {
        if let Some(ledger) = self.end_wait(future) {
            ledger.lock().give_up_at_gate(future, Moment::now());
        }
    }

    /// The current task gives a permit back.
    #[inline]
    pub fn released(&self) {
        if self.is_watched() {
            Permit::release(self.id.load(Relaxed));
        }
    }

    #[inline]
    fn end_wait(&self, future: usize) -> Option<Arc<SharedLedger>> {
        self.has_had_waits.load(Relaxed).then(|| gates().lock().waits.remove(&future))??.upgrade()
    }
}
