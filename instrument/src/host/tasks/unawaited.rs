//! Tasks and blocking jobs that go on after the caller that awaited them has given up.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use crate::{clock::Moment, process::Mutex};

/// Past this many, the oldest tasks are forgotten.
const MAX_KEPT: usize = 4_096;

static SINCE: Mutex<BTreeMap<u64, Moment>> = Mutex::new(BTreeMap::new());
static IS_ANY: AtomicBool = AtomicBool::new(false);

/// A `JoinHandle` that has been awaited is dropped before its task has ended.
#[cold]
pub fn no_longer_awaited(task: u64) {
    IS_ANY.store(true, Relaxed);
    let mut since = SINCE.lock();
    since.insert(task, Moment::now());
    if since.len() > MAX_KEPT {
        since.pop_first();
    }
}

pub(crate) fn unawaited_for(task: u64, now: Moment) -> Option<Duration> {
    let since = IS_ANY.load(Relaxed).then(|| SINCE.lock().get(&task).copied())??;
    Some(now.running_since(since))
}
