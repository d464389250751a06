//! Why a call to a pool failed.

use std::{error::Error as StdError, fmt, time::Duration};

use poolscope_instrument::{
    model::{Counts, HolderGroup, Kind, Site},
    recorder::Diagnosis,
    text,
};

use crate::Ending;

/// How many lines of holders a message lists.
const HOLDERS_SHOWN: usize = 5;

/// Why a call to a pool failed. `E` is the [manager's error](crate::Manager::Error).
///
/// `?` makes a [`Driver`](Self::Driver) of an `E`. `Display` and `Debug` leave passwords out; the
/// manager's error itself, which is also the `source`, is as it came.
///
/// ```
/// # use poolscope::Error;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
/// let result = pool.execute("SELECT * FROM nowhere", ()).await;
/// assert!(matches!(result, Err(Error::Driver(error)) if error.to_string().contains("nowhere")));
/// # Ok(()) }
/// ```
#[non_exhaustive]
pub enum Error<E> {
    /// No connection came within the acquire timeout.
    Timeout(Box<Timeout>),
    /// Connecting failed, and so did the retries.
    Connect(E),
    /// The last attempt to connect outlasted the connect timeout, or
    /// [`Builder::connect`](crate::Builder::connect) outlasted the acquire timeout.
    ConnectTimeout(Duration),
    /// The manager panicked while connecting, with this message.
    ConnectPanicked(String),
    /// The pool is closed.
    Closed,
    /// The driver or the server rejected a statement.
    Driver(E),
    /// A statement sent through the pool got no answer within the reply timeout.
    /// It may have run.
    NoReply(Duration),
    /// A call tried to join the task's transaction from inside a closure that has its connection.
    ConnectionInUse,
    /// The settings are not valid, or do not allow the call: a nested transaction at another
    /// isolation level, or a session lock behind a pooler.
    Config(ConfigError),
    /// Something other than its helper ended the transaction. This says whether a part is stored.
    TransactionEnded(Ending),
}

impl<E> From<E> for Error<E> {
    fn from(error: E) -> Self {
        Self::Driver(error)
    }
}

impl<E: StdError> fmt::Display for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timeout(timeout) => timeout.fmt(f),
            Self::Connect(error) => write!(f, "could not connect: {}", with_sources(error)),
            Self::ConnectTimeout(limit) => {
                write!(f, "could not connect: no answer within {}", text::duration(*limit))
            }
            Self::ConnectPanicked(message) => {
                write!(f, "could not connect: the manager panicked: {}", safe(message))
            }
            Self::Closed => f.write_str("the pool is closed"),
            Self::Driver(error) => f.write_str(&safe(&text::error_chain(error))),
            Self::NoReply(limit) => {
                write!(f, "no reply within {}; the statement may have run", text::duration(*limit))
            }
            Self::ConnectionInUse => f.write_str(
                "the connection of this task's transaction is lent to a closure; \
                 use that closure's argument there, not the pool",
            ),
            Self::Config(error) => error.fmt(f),
            Self::TransactionEnded(ending) => ending.fmt(f),
        }
    }
}

/// A manager's error may quote its connection string.
impl<E: fmt::Debug> fmt::Debug for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let foreign = |error: &dyn fmt::Debug| safe(&format!("{error:?}"));
        match self {
            Self::Timeout(timeout) => write!(f, "Timeout({timeout})"),
            Self::Connect(error) => write!(f, "Connect({})", without_values(&format!("{error:?}"))),
            Self::ConnectTimeout(limit) => write!(f, "ConnectTimeout({limit:?})"),
            Self::ConnectPanicked(message) => write!(f, "ConnectPanicked({})", foreign(message)),
            Self::Closed => f.write_str("Closed"),
            Self::Driver(error) => write!(f, "Driver({})", foreign(error)),
            Self::NoReply(limit) => write!(f, "NoReply({limit:?})"),
            Self::ConnectionInUse => f.write_str("ConnectionInUse"),
            Self::Config(error) => write!(f, "Config({error})"),
            Self::TransactionEnded(ending) => write!(f, "TransactionEnded({ending:?}: {ending})"),
        }
    }
}

impl<E: StdError + 'static> StdError for Error<E> {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Connect(error) | Self::Driver(error) => Some(error),
            _ => None,
        }
    }
}

/// A connect's error and its causes on one line. Drivers tend to keep the telling part in a cause.
pub(crate) fn with_sources(error: &dyn StdError) -> String {
    without_values(&text::error_chain(error))
}

/// As [`safe`], and without the values that a server may quote.
fn without_values(error: &str) -> String {
    text::printable(&text::redact_error(error)).into_owned()
}

/// Foreign text without passwords or control characters.
pub(crate) fn safe(foreign: &str) -> String {
    text::printable(&text::redact(foreign)).into_owned()
}

/// An acquire that gave up, with the reason and the pool's state at that moment.
///
/// `Display` gives all of it, in a few lines.
///
/// ```
/// # use poolscope::{Error, Pool, sqlite::Sqlite};
/// # use std::time::Duration;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Pool::builder(Sqlite::memory()).max_size(1).build()?;
/// let (_kept, line) = (pool.get().await?, line!());
///
/// let Err(Error::Timeout(timeout)) = pool.get_timeout(Duration::ZERO).await else { panic!() };
/// assert_eq!((timeout.counts().held, timeout.holders()[0].site.line), (1, line));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Timeout {
    pool: String,
    limit: Duration,
    diagnosis: Diagnosis,
}

impl Timeout {
    pub(crate) fn new(pool: String, limit: Duration, mut diagnosis: Diagnosis) -> Box<Self> {
        oldest_first(&mut diagnosis.holders);
        Box::new(Self { pool, limit, diagnosis })
    }

    /// Why no connection came, or [`Kind::Unknown`] when the evidence does not decide.
    pub fn cause(&self) -> Kind {
        self.diagnosis.cause
    }

    /// The line to change.
    pub fn site(&self) -> &Site {
        &self.diagnosis.site
    }

    /// The pool's counts.
    pub fn counts(&self) -> Counts {
        self.diagnosis.counts
    }

    /// The holders by line, oldest first.
    pub fn holders(&self) -> &[HolderGroup] {
        &self.diagnosis.holders
    }
}

impl fmt::Display for Timeout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Diagnosis { cause, site, message, advice, counts, holders, .. } = &self.diagnosis;
        let (limit, pool) = (text::duration(self.limit), text::printable(&self.pool));
        write!(f, "timed out after {limit} waiting for a connection from `{pool}` ({counts})")?;
        write!(f, "\n  cause: {cause} at {site}: {}", text::printable(message))?;
        write_holders(f, holders)?;
        write!(f, "\n  help: {}", text::printable(advice))
    }
}

/// As `Display`, because `unwrap` and `?` in `main` are where most people meet a timeout.
impl fmt::Debug for Timeout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl StdError for Timeout {}

/// The pool is closed, but some connections had not come back or closed by the deadline.
///
/// See [`Pool::close_within`](crate::Pool::close_within) for an example.
#[derive(Debug, Clone)]
pub struct CloseError {
    counts: Counts,
    holders: Vec<HolderGroup>,
}

impl CloseError {
    pub(crate) fn new(counts: Counts, mut holders: Vec<HolderGroup>) -> Self {
        oldest_first(&mut holders);
        Self { counts, holders }
    }

    /// The pool's counts at the deadline.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The remaining holders by line, oldest first.
    pub fn holders(&self) -> &[HolderGroup] {
        &self.holders
    }
}

impl fmt::Display for CloseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "gave up waiting for the closed pool's connections ({})", self.counts)?;
        write_holders(f, &self.holders)
    }
}

impl StdError for CloseError {}

fn oldest_first(holders: &mut [HolderGroup]) {
    holders.sort_by_key(|group| std::cmp::Reverse(group.oldest_ms));
}

fn write_holders(f: &mut fmt::Formatter<'_>, holders: &[HolderGroup]) -> fmt::Result {
    for HolderGroup { site, count, oldest_ms, .. } in holders.iter().take(HOLDERS_SHOWN) {
        let age = text::duration(Duration::from_millis(*oldest_ms));
        write!(f, "\n  held: {count} at {site}, the oldest for {age}")?;
    }
    match holders.len().saturating_sub(HOLDERS_SHOWN) {
        0 => Ok(()),
        more => write!(f, "\n  held: at {more} more lines"),
    }
}

/// A setting or connection string that cannot be used. It never shows a password.
///
/// ```
/// let error = "max_pol_size=4".parse::<poolscope::Settings>().unwrap_err();
/// assert!(error.to_string().ends_with("did you mean `max_pool_size`?"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ConfigError {
    message: String,
}

impl ConfigError {
    /// An error with this message, less any password that stands in a URL or after `password=`.
    pub fn new(message: impl fmt::Display) -> Self {
        Self { message: safe(&message.to_string()) }
    }
}
