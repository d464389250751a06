//! The part of `Migrator` that is particular to sqlx 0.8. Its other methods are shared.

use std::borrow::Cow;

use upstream::migrate::{Migrate, MigrateError, Migration, Migrator as Upstream};

/// A set of migrations. It is [sqlx's](Upstream), but takes this crate's [`Acquire`](crate::Acquire).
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
}

impl Migrator {
    #[doc(hidden)]
    pub const DEFAULT: Self =
        Self { migrations: Cow::Borrowed(&[]), ignore_missing: false, locking: true, no_tx: false };

    #[doc(hidden)]
    pub async fn run_direct<C: Migrate>(&self, connection: &mut C) -> Result<(), MigrateError> {
        self.upstream().run_direct(connection).await
    }
}

impl From<Upstream> for Migrator {
    fn from(upstream: Upstream) -> Self {
        let Upstream { migrations, ignore_missing, locking, no_tx, .. } = upstream;
        Self { migrations, ignore_missing, locking, no_tx }
    }
}

impl From<&Migrator> for Upstream {
    fn from(ours: &Migrator) -> Self {
        let mut upstream = Self::DEFAULT;
        upstream.migrations = ours.migrations.clone();
        upstream.ignore_missing = ours.ignore_missing;
        upstream.locking = ours.locking;
        upstream.no_tx = ours.no_tx;
        upstream
    }
}
