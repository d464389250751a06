//! The part of `Migrator` that is particular to sqlx 0.9. Its other methods are shared.

use std::{borrow::Cow, ops::Deref};

use upstream::migrate::{Migrate, MigrateError, Migration, Migrator as Upstream};

use crate::{Acquire, migrate::ForMigrator};

/// A set of migrations. It is [sqlx's](Upstream), but takes this crate's [`Acquire`].
///
/// `.into()` converts either way.
// `migrate!` writes these fields out.
#[derive(Debug)]
pub struct Migrator {
    #[doc(hidden)]
    pub migrations: Cow<'static, [Migration]>,
    #[doc(hidden)]
    pub ignore_missing: bool,
    #[doc(hidden)]
    pub locking: bool,
    #[doc(hidden)]
    pub no_tx: bool,
    #[doc(hidden)]
    pub table_name: Cow<'static, str>,
    #[doc(hidden)]
    pub create_schemas: Cow<'static, [Cow<'static, str>]>,
}

impl Migrator {
    #[doc(hidden)]
    pub const DEFAULT: Self = Self {
        migrations: Cow::Borrowed(&[]),
        ignore_missing: false,
        locking: true,
        no_tx: false,
        table_name: Cow::Borrowed("_sqlx_migrations"),
        create_schemas: Cow::Borrowed(&[]),
    };

    /// A migrator for `migrations`, in the order of their versions.
    pub fn with_migrations(migrations: Vec<Migration>) -> Self {
        Upstream::with_migrations(migrations).into()
    }

    /// Chooses the table that lists the applied migrations. With another, all are applied again.
    pub fn dangerous_set_table_name(&mut self, name: impl Into<Cow<'static, str>>) -> &Self {
        self.table_name = name.into();
        self
    }

    /// Has a schema created, if it is missing, before anything else.
    pub fn create_schema(&mut self, name: impl Into<Cow<'static, str>>) -> &Self {
        self.create_schemas.to_mut().push(name.into());
        self
    }

    /// Like [`run`](Self::run), up to the version `target`.
    pub async fn run_to<'a, A>(&self, target: i64, source: A) -> Result<(), MigrateError>
    where
        A: Acquire<'a>,
        <A::Connection as Deref>::Target: Migrate,
    {
        self.upstream().run_to(target, ForMigrator(source)).await
    }

    /// Like [`run`](Self::run), but only lists them as applied, up to `target` if there is one.
    pub async fn skip<'a, A>(&self, source: A, target: Option<i64>) -> Result<(), MigrateError>
    where
        A: Acquire<'a>,
        <A::Connection as Deref>::Target: Migrate,
    {
        self.upstream().skip(ForMigrator(source), target).await
    }

    #[doc(hidden)]
    pub async fn run_direct<C: Migrate>(
        &self,
        target: Option<i64>,
        connection: &mut C,
        skip: bool,
    ) -> Result<(), MigrateError> {
        self.upstream().run_direct(target, connection, skip).await
    }
}

impl From<Upstream> for Migrator {
    fn from(upstream: Upstream) -> Self {
        let Upstream {
            migrations, ignore_missing, locking, no_tx, table_name, create_schemas, ..
        } = upstream;
        Self { migrations, ignore_missing, locking, no_tx, table_name, create_schemas }
    }
}

impl From<&Migrator> for Upstream {
    fn from(ours: &Migrator) -> Self {
        let mut upstream = Self::DEFAULT;
        upstream.migrations = ours.migrations.clone();
        upstream.ignore_missing = ours.ignore_missing;
        upstream.locking = ours.locking;
        upstream.no_tx = ours.no_tx;
        upstream.table_name = ours.table_name.clone();
        upstream.create_schemas = ours.create_schemas.clone();
        upstream
    }
}
