//! A statement that may still occupy its connection, as its caller stopped waiting for the answer.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use spin::mutex::SpinMutex;

use crate::{clock::Moment, stack::Origin};

#[derive(Debug, Clone, Default)]
pub(crate) struct Unanswered {
    pub(crate) text: String,
    /// Since its caller left it.
    pub(crate) age: Duration,
    /// Whether its answer had begun.
    pub(crate) has_unread_rows: bool,
    /// The checkout that ran it, once that has ended.
    pub(crate) holder: Option<Origin>,
}

#[derive(Default)]
pub(super) struct UnansweredRecord {
    is_set: AtomicBool,
    /// With when it was left. The reader only tries it.
    statement: SpinMutex<(Unanswered, Moment)>,
}

impl UnansweredRecord {
    /// Later statements only queue behind the first.
    pub(super) fn set(&self, shape: &str, has_unread_rows: bool) {
        let (statement, left) = &mut *self.statement.lock();
        if !self.is_set.swap(true, Relaxed) || statement.has_unread_rows {
            shape.clone_into(&mut statement.text);
            (statement.has_unread_rows, statement.holder) = (has_unread_rows, None);
            *left = Moment::now();
        }
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.is_set.store(false, Relaxed);
    }

    #[inline]
    pub(super) fn sign(&self, holder: Origin) {
        if self.is_set.load(Relaxed) {
            self.statement.lock().0.holder.get_or_insert(holder);
        }
    }

    pub(super) fn read(&self, now: Moment) -> Option<Unanswered> {
        let kept = self.is_set.load(Relaxed).then(|| self.statement.try_lock())??;
        Some(Unanswered { age: now.running_since(kept.1), ..kept.0.clone() })
    }
}
