//! What a connection's session keeps from others while its holder does something else.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use crate::{
    clock::Moment,
    host::tasks,
    text::sql::{self, Access},
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Transaction {
    #[default]
    None,
    Open,
    HasLocked,
    HasWritten,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Session {
    pub(crate) transaction: Transaction,
    /// An advisory lock that outlasts transactions.
    pub(crate) has_lock: bool,
}

#[derive(Default)]
pub(super) struct SessionRecord {
    has_locked: AtomicBool,
    has_written: AtomicBool,
    /// The task or job that last ran a statement on it.
    worker: AtomicU64,
}

impl SessionRecord {
    /// A statement of this shape begins.
    pub(super) fn note(&self, shape: &str, is_in_transaction: bool) {
        let add = |flag: &AtomicBool, does: fn(&str) -> bool| {
            flag.store(is_in_transaction && flag.load(Relaxed) || does(shape), Relaxed);
        };
        add(&self.has_locked, |shape| Access::of(shape) >= Access::Locks);
        add(&self.has_written, sql::writes);
    }

    pub(super) fn note_worker(&self) {
        self.worker.store(tasks::ancestry()[0], Relaxed);
    }

    pub(super) fn was_worked_here(&self) -> bool {
        self.worker.load(Relaxed) == tasks::ancestry()[0]
    }

    pub(super) fn read(&self, is_in_transaction: bool) -> Transaction {
        match is_in_transaction {
            false => Transaction::None,
            true if self.has_written.load(Relaxed) => Transaction::HasWritten,
            true if self.has_locked.load(Relaxed) => Transaction::HasLocked,
            true => Transaction::Open,
        }
    }
}

/// When the session last took an advisory lock that outlasts transactions, and when it last let go of one.
#[derive(Default)]
pub(super) struct SessionLock {
    taken: AtomicU64,
    released: AtomicU64,
}

impl SessionLock {
    /// A hold goes on for a moment after its unlock.
    const WINDING_UP: Duration = Duration::from_secs(1);

    /// A statement of this shape begins. Says whether it takes such a lock.
    pub(super) fn note(&self, shape: &str) -> bool {
        let takes = sql::takes_session_lock(shape);
        if takes {
            self.taken.store(Moment::now().0, Relaxed);
        } else if self.is_held() && sql::releases_session_lock(shape) {
            self.released.store(Moment::now().0, Relaxed);
        }
        takes
    }

    pub(super) fn is_held(&self) -> bool {
        self.taken.load(Relaxed) > self.released.load(Relaxed)
    }

    pub(super) fn is_kept(&self, since: Moment, now: Moment) -> bool {
        self.taken.load(Relaxed) >= since.0
            && (self.is_held() || now.since(Moment(self.released.load(Relaxed))) < Self::WINDING_UP)
    }
}

#[cfg(test)]
mod tests {
    use super::{super::statements::Statements, Transaction::*};
    use crate::text::sql::Dialect;

    #[test]
    fn a_transaction_has_done_the_most_that_any_of_its_statements_has() {
        let statements = Statements::with_session();
        for (sql, transaction) in [
            ("insert into t values (1)", None),
            ("begin", Open),
            ("select a from t for no key update", HasLocked),
            ("with gone as (delete from t) select 1", HasWritten),
            ("select 1", HasWritten),
            ("commit", None),
            ("begin; select 1", Open),
        ] {
            drop(statements.begin(sql, Dialect::Postgres));
            assert_eq!(statements.session().transaction, transaction, "{sql}");
        }
    }
}
