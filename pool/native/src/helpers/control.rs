//! What the transaction helpers ask of a driver.

use std::fmt;

use crate::{Ending, Manager};

/// A manager whose connections have transactions.
///
/// After a cancellation the pool calls [`Manager::roll_back`], so implement that too.
///
/// ```
/// use std::io;
///
/// use poolscope::{Control, Manager, Pool, Transactional};
///
/// struct Db;
///
/// impl Manager for Db {
///     type Connection = Vec<String>; // the statements that were sent
///     type Error = io::Error;
///
///     async fn connect(&self) -> io::Result<Vec<String>> {
///         Ok(Vec::new())
///     }
///
///     async fn roll_back(&self, sent: &mut Vec<String>) -> io::Result<()> {
///         self.control(sent, Control::Rollback).await
///     }
/// }
///
/// impl Transactional for Db {
///     async fn control(&self, sent: &mut Vec<String>, control: Control) -> io::Result<()> {
///         sent.push(control.to_string());
///         Ok(())
///     }
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Pool::builder(Db).build()?;
/// pool.transaction(async |_| Ok::<_, poolscope::Error<io::Error>>(())).await?;
/// assert_eq!(*pool.get().await?, ["BEGIN", "COMMIT"]);
/// # Ok(()) }
/// ```
pub trait Transactional: Manager {
    /// Runs one statement of transaction control.
    ///
    /// The first poll must queue it ahead of every later statement, and it must run even if the
    /// future is then dropped: that is how a cancelled savepoint is undone.
    fn control(
        &self,
        connection: &mut Self::Connection,
        control: Control,
    ) -> impl Future<Output = Result<(), Self::Error>> + Send;

    /// As [`control`](Self::control), for a helper's `COMMIT` or `ROLLBACK`. No holder has the
    /// connection before its return, so the check on return can be sent right behind.
    fn finish(
        &self,
        connection: &mut Self::Connection,
        control: Control,
    ) -> impl Future<Output = Result<(), Self::Error>> + Send {
        self.control(connection, control)
    }

    /// How the transaction of the last [`Control::Begin`] ended, if no [`Control`] ended it.
    ///
    /// From then until [`Control::Rollback`], the driver must refuse every statement, a
    /// [`Control::Commit`] included. By default the helpers trust that nothing else ends it.
    #[allow(unused_variables)]
    fn ending(&self, connection: &Self::Connection) -> Option<Ending> {
        None
    }
}

/// A statement of transaction control. `Display` gives its usual SQL, which is what a driver
/// should send for a variant that it does not know.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Control {
    /// Starts a transaction, at the server's default level if none is given.
    Begin(Option<Isolation>),
    /// Commits it. This must fail if the server rolls back instead.
    Commit,
    /// Rolls it back.
    Rollback,
    /// Sets the savepoint with this number.
    Savepoint(u64),
    /// Keeps what was done since the savepoint, and forgets it.
    Release(u64),
    /// Undoes what was done since the savepoint, and forgets it.
    RollbackTo(u64),
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Begin(None) => f.write_str("BEGIN"),
            Self::Begin(Some(level)) => write!(f, "START TRANSACTION ISOLATION LEVEL {level}"),
            Self::Commit => f.write_str("COMMIT"),
            Self::Rollback => f.write_str("ROLLBACK"),
            Self::Savepoint(number) => write!(f, "SAVEPOINT poolscope_{number}"),
            Self::Release(number) => write!(f, "RELEASE SAVEPOINT poolscope_{number}"),
            Self::RollbackTo(number) => {
                write!(f, "ROLLBACK TO SAVEPOINT poolscope_{number}; {}", Self::Release(number))
            }
        }
    }
}

/// A transaction's isolation level. `Display` gives its SQL name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Isolation {
    /// Statements may see changes that are not committed.
    ReadUncommitted,
    /// Each statement sees what was committed before it began.
    ReadCommitted,
    /// Every statement sees what was committed before the first.
    RepeatableRead,
    /// As if transactions ran one at a time.
    Serializable,
}

impl fmt::Display for Isolation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ReadUncommitted => "READ UNCOMMITTED",
            Self::ReadCommitted => "READ COMMITTED",
            Self::RepeatableRead => "REPEATABLE READ",
            Self::Serializable => "SERIALIZABLE",
        })
    }
}
