//! How a helper's transaction can end without the helper.

use std::fmt;

/// What ended a helper's transaction before its closure did, and what became of the writes.
///
/// No statement after that has run, or will be stored.
///
/// Where nothing is stored and the closure returns an error of its own, the helper returns that
/// one. A manager of your own gets these checks by implementing
/// [`Transactional::ending`](crate::Transactional::ending).
///
/// ```
/// use poolscope::{Ending, sqlite::Error};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
/// let work = pool.transaction(async |tx| Ok::<_, Error>(tx.execute_batch("ROLLBACK").await?));
/// assert!(matches!(work.await, Err(Error::TransactionEnded(Ending::RolledBack))));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ending {
    /// The database, or a statement on the lent connection, rolled it back. Nothing is stored.
    ///
    /// So does dropping the driver's own `transaction()`, a `COMMIT` that fails, and on SQLite an
    /// `INSERT OR ROLLBACK` or a full disk.
    RolledBack,
    /// A statement released or rolled back past a nested transaction's savepoint, so that part
    /// could no longer be undone alone. Nothing is stored.
    SavepointLost,
    /// A statement outlasted the reply timeout, so what it did is not known. Nothing is stored.
    Unanswered,
    /// A `COMMIT` on the lent connection stored what was written before it. It may have come from
    /// the driver's own `transaction()`.
    Committed,
    /// A statement on the lent connection ended it, and may have stored what was written before.
    MaybeCommitted,
    /// A `PREPARE TRANSACTION` on the lent connection left the earlier writes with the server.
    Prepared,
}

impl Ending {
    /// Whether a part of the transaction is stored, or may be.
    pub fn may_have_stored(self) -> bool {
        matches!(self, Self::Committed | Self::MaybeCommitted | Self::Prepared)
    }

    /// The message of a statement that comes too late. It is put into SQL, so it has no quote.
    #[cfg(any(feature = "postgres", feature = "sqlite"))]
    pub(crate) fn refusal(self) -> String {
        format!("poolscope did not run this statement, as {self}")
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::RolledBack => {
                "the transaction ended early: the database or a statement on its connection \
                 rolled it back, and none of its writes are kept"
            }
            Self::SavepointLost => {
                "the transaction ended early: a statement on its connection removed the savepoint \
                 of a nested transaction, so all of it is rolled back"
            }
            Self::Unanswered => {
                "the transaction ended early: one of its statements outlasted the reply timeout, \
                 so all of it is rolled back"
            }
            Self::Committed => {
                "the transaction ended early: a COMMIT on its connection committed a part of it; \
                 the writes before that are stored, and no later ones"
            }
            Self::MaybeCommitted => {
                "the transaction ended early: a statement on its connection may have committed a \
                 part of it; the writes before that may be stored"
            }
            Self::Prepared => {
                "the transaction ended early: a PREPARE TRANSACTION on its connection left a part \
                 of it on the server, to be committed or rolled back there"
            }
        })
    }
}
