//! Migrations.

use std::{ops::Deref, slice};

use futures_core::future::BoxFuture;
pub use upstream::migrate::*;
use upstream::{Error, Transaction};

use crate::Acquire;
pub use crate::migrator::Migrator;

impl Migrator {
    /// Reads the migrations from `source`, such as a folder's path.
    pub async fn new<'s, S: MigrationSource<'s>>(source: S) -> Result<Self, MigrateError> {
        upstream::migrate::Migrator::new(source).await.map(Self::from)
    }

    /// Chooses whether the database may have had migrations that are not among these.
    pub fn set_ignore_missing(&mut self, ignore_missing: bool) -> &mut Self {
        self.ignore_missing = ignore_missing;
        self
    }

    /// Chooses whether the database is locked against other migrators, as by default.
    pub fn set_locking(&mut self, locking: bool) -> &mut Self {
        self.locking = locking;
        self
    }

    /// The migrations.
    pub fn iter(&self) -> slice::Iter<'_, Migration> {
        self.migrations.iter()
    }

    /// Whether one of the migrations has `version`.
    pub fn version_exists(&self, version: i64) -> bool {
        self.iter().map(|migration| migration.version).any(|known| known == version)
    }

    /// Applies the pending migrations. If cancelled, those that had finished stay applied.
    pub async fn run<'a, A>(&self, source: A) -> Result<(), MigrateError>
    where
        A: Acquire<'a>,
        <A::Connection as Deref>::Target: Migrate,
    {
        self.upstream().run(ForMigrator(source)).await
    }

    /// Reverts the migrations after `target`. If cancelled, those that had finished stay reverted.
    pub async fn undo<'a, A>(&self, source: A, target: i64) -> Result<(), MigrateError>
    where
        A: Acquire<'a>,
        <A::Connection as Deref>::Target: Migrate,
    {
        self.upstream().undo(ForMigrator(source), target).await
    }

    pub(crate) fn upstream(&self) -> upstream::migrate::Migrator {
        self.into()
    }
}

impl From<Migrator> for upstream::migrate::Migrator {
    fn from(migrator: Migrator) -> Self {
        migrator.upstream()
    }
}

/// Our `Acquire` as sqlx's, for its migrator, which only ever acquires.
pub(crate) struct ForMigrator<A>(pub(crate) A);

impl<'c, A: Acquire<'c>> upstream::Acquire<'c> for ForMigrator<A> {
    type Database = A::Database;
    type Connection = A::Connection;

    fn acquire(self) -> BoxFuture<'c, Result<A::Connection, Error>> {
        self.0.acquire()
    }

    fn begin(self) -> BoxFuture<'c, Result<Transaction<'c, A::Database>, Error>> {
        unreachable!("a migrator begins its transactions on the connection")
    }
}
