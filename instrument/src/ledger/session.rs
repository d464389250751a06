//! What a connection's session keeps from others while its holder does something else.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::{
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
    has_session_lock: AtomicBool,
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
        if sql::takes_session_lock(shape) {
            self.has_session_lock.store(true, Relaxed);
        } else if self.has_session_lock.load(Relaxed) && sql::releases_session_lock(shape) {
            self.has_session_lock.store(false, Relaxed);
        }
    }

    pub(super) fn note_worker(&self) {
        self.worker.store(tasks::ancestry()[0], Relaxed);
    }

    pub(super) fn was_worked_here(&self) -> bool {
        self.worker.load(Relaxed) == tasks::ancestry()[0]
    }

    pub(super) fn read(&self, is_in_transaction: bool) -> Session {
        let transaction = match is_in_transaction {
            false => Transaction::None,
            true if self.has_written.load(Relaxed) => Transaction::HasWritten,
            true if self.has_locked.load(Relaxed) => Transaction::HasLocked,
            true => Transaction::Open,
        };
        Session { transaction, has_lock: self.has_session_lock.load(Relaxed) }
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
