//! Opening, checking and closing SQLite connections.

use std::{
    fmt,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use poolscope_instrument::recorder::Statements;
use rusqlite::{ErrorCode, OpenFlags};

use super::{Connection, error::interrupted, guard::Guard, session::Session};
use crate::{Condition, Control, Ending, Manager, Transactional};

type Setup = Arc<dyn Fn(&mut rusqlite::Connection) -> rusqlite::Result<()> + Send + Sync>;

/// The [`Manager`] of SQLite connections. `parse` reads one from a connection string without pool
/// settings.
///
/// Transaction helpers begin with `BEGIN IMMEDIATE`, so two of them take turns instead of failing
/// when both come to write. Every isolation level is served as serializable.
///
/// ```
/// use poolscope::{Pool, sqlite::Sqlite};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let manager = Sqlite::memory().on_connect(|db| db.pragma_update(None, "cache_size", 99));
/// let pool = Pool::builder(manager).build()?;
/// assert_eq!(pool.query("PRAGMA cache_size", (), |row| row.get::<_, i32>(0)).await?, [99]);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Sqlite {
    path: PathBuf,
    flags: OpenFlags,
    setup: Vec<Setup>,
    /// Pragmas to watch beside the usual ones.
    watched: Vec<String>,
    resets: bool,
    /// For a database in memory: a connection that keeps it alive while the pool has none.
    anchor: Option<Arc<Mutex<Option<rusqlite::Connection>>>>,
}

impl Sqlite {
    /// The database in the file at `path`, which is created if it is missing.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        if path.as_os_str() == ":memory:" {
            return Self::memory();
        }
        let (flags, setup, watched) = Default::default();
        Self { path, flags, setup, watched, resets: false, anchor: None }
    }

    /// A new database in memory, of up to 1 GiB. All the pool's connections share it, as do
    /// this manager's clones, and it lasts as long as any of them.
    pub fn memory() -> Self {
        static DATABASES: AtomicU64 = AtomicU64::new(0);
        let uri = format!("file:/poolscope-{}?vfs=memdb", DATABASES.fetch_add(1, Relaxed));
        Self { anchor: Some(Arc::default()), ..Self::file(uri) }
    }

    /// Opens the database with `flags`, such as read-only.
    #[must_use]
    pub fn flags(self, flags: OpenFlags) -> Self {
        Self { flags, ..self }
    }

    /// How long a statement waits for another connection's lock. Default: 5 s.
    #[must_use]
    pub fn busy_timeout(self, limit: Duration) -> Self {
        let limit = limit.min(Duration::from_millis(i32::MAX.unsigned_abs().into()));
        self.on_connect(move |sqlite| sqlite.busy_timeout(limit))
    }

    /// Runs `setup` on each new connection, such as to set pragmas.
    ///
    /// A commit or rollback hook takes the place of the pool's. The transaction helpers then
    /// notice that their transaction has ended only after the call that ended it.
    #[must_use]
    pub fn on_connect(
        mut self,
        setup: impl Fn(&mut rusqlite::Connection) -> rusqlite::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.setup.push(Arc::new(setup));
        self
    }

    /// Counts a change of this pragma, such as `synchronous`, as a
    /// [changed session](crate::ChangedSession) too.
    #[must_use]
    pub fn watch(mut self, pragma: impl Into<String>) -> Self {
        self.watched.push(pragma.into());
        self
    }

    /// Puts the watched pragmas back when a connection returns, so that it does not count as
    /// changed. Default: off.
    #[must_use]
    pub fn reset_on_return(self, on: bool) -> Self {
        Self { resets: on, ..self }
    }

    pub(super) fn in_memory(self) -> Self {
        let Self { path, flags, anchor, .. } = Self::memory();
        Self { path, flags, anchor, ..self }
    }

    fn open(&self) -> rusqlite::Result<Connection> {
        let open = |flags| rusqlite::Connection::open_with_flags(&self.path, flags);
        let mut flags = self.flags;
        if let Some(anchor) = &self.anchor {
            flags |= OpenFlags::SQLITE_OPEN_URI;
            if let anchor @ None = &mut *anchor.lock() {
                *anchor = Some(open(OpenFlags::default())?);
            }
        }
        let mut sqlite = open(flags)?;
        super::trace::install(&sqlite);
        let guard = Guard::install(&mut sqlite);
        let mut session = Session::install(&mut sqlite);
        self.setup.iter().try_for_each(|setup| setup(&mut sqlite))?;
        session.take_baseline(&sqlite, &self.watched)?;
        Ok(Connection::new(sqlite, guard, session))
    }
}

impl Manager for Sqlite {
    type Connection = Connection;
    type Error = rusqlite::Error;

    fn keep_statements(&self, connection: &Connection, statements: Statements) {
        connection.keep_statements(statements);
    }

    async fn connect(&self) -> rusqlite::Result<Connection> {
        let manager = self.clone();
        match tokio::task::spawn_blocking(move || manager.open()).await {
            Ok(opened) => opened,
            Err(error) => match error.try_into_panic() {
                Ok(panic) => std::panic::resume_unwind(panic),
                Err(_) => Err(interrupted()),
            },
        }
    }

    fn condition(&self, connection: &mut Connection) -> Condition {
        match connection.condition() {
            Condition::SessionChanged if self.resets => Condition::Unknown,
            condition => condition,
        }
    }

    async fn examine(&self, connection: &mut Connection) -> rusqlite::Result<Condition> {
        connection.settle().await?;
        if self.resets && connection.condition() == Condition::SessionChanged {
            connection.restore().await?;
        }
        Ok(connection.condition())
    }

    async fn roll_back(&self, connection: &mut Connection) -> rusqlite::Result<()> {
        self.control(connection, Control::Rollback).await
    }

    async fn disconnect(&self, connection: Connection) {
        connection.close().await;
    }

    fn is_transient(&self, error: &rusqlite::Error) -> bool {
        matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked)
        )
    }

    async fn interrupt(&self, connection: &mut Connection) -> bool {
        connection.interrupt();
        true
    }

    fn target(&self) -> Option<String> {
        let path = poolscope_instrument::text::target::file(&self.path.to_string_lossy())?;
        Some(if self.anchor.is_some() { path.replace("/poolscope-", "memory-") } else { path })
    }
}

impl Transactional for Sqlite {
    async fn control(&self, connection: &mut Connection, control: Control) -> rusqlite::Result<()> {
        connection.control(control).await
    }

    fn ending(&self, connection: &Connection) -> Option<Ending> {
        connection.ending()
    }
}

impl fmt::Debug for Sqlite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sqlite").field("target", &self.target()).finish_non_exhaustive()
    }
}
