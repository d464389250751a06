//! Telling whether a holder has changed a connection's pragmas.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use rusqlite::{
    Connection, ffi,
    hooks::{AuthAction, AuthContext, Authorization},
    types::Value,
};

/// The pragmas whose change makes a session a changed one. None needs a lock to be read.
const WATCHED: [&str; 10] = [
    "busy_timeout",
    "foreign_keys",
    "ignore_check_constraints",
    "legacy_alter_table",
    "locking_mode",
    "query_only",
    "read_uncommitted",
    "recursive_triggers",
    "trusted_schema",
    "writable_schema",
];

pub(super) struct Session {
    /// Shared with the authorizer, which sees each pragma that is given a value.
    is_suspect: Arc<AtomicBool>,
    is_changed: AtomicBool,
    /// `None` for one that cannot be read.
    baseline: Vec<(String, Option<Value>)>,
}

impl Session {
    /// Call it before the application's setup, so that an authorizer of its own replaces ours.
    #[allow(clippy::let_unit_value, reason = "later versions of rusqlite give a `Result`")]
    pub(super) fn install(sqlite: &mut Connection) -> Self {
        let is_suspect = Arc::<AtomicBool>::default();
        let seen = is_suspect.clone();
        let _ = sqlite.authorizer(Some(move |context: AuthContext<'_>| {
            if let AuthAction::Pragma { pragma_value: Some(_), .. } = context.action {
                seen.store(true, Relaxed);
            }
            Authorization::Allow
        }));
        Self { is_suspect, is_changed: AtomicBool::new(false), baseline: Vec::new() }
    }

    /// Takes the watched pragmas, and the `further` ones, as they are to stay.
    pub(super) fn take_baseline(
        &mut self,
        sqlite: &Connection,
        further: &[String],
    ) -> rusqlite::Result<()> {
        self.baseline = WATCHED.map(|name| (name.to_owned(), read(sqlite, name).ok())).into();
        for name in further {
            let value = read(sqlite, name).map_err(|error| match error {
                rusqlite::Error::QueryReturnedNoRows => rusqlite::Error::SqliteFailure(
                    ffi::Error::new(ffi::SQLITE_MISUSE),
                    Some(format!("there is no pragma `{name}` with a value to watch")),
                ),
                error => error,
            })?;
            self.baseline.push((name.clone(), Some(value)));
        }
        Ok(())
    }

    /// As of the last call.
    pub(super) fn is_changed(&self) -> bool {
        self.is_changed.load(Relaxed)
    }

    pub(super) fn after_call(&self, sqlite: &Connection) {
        let has_authorizer = Arc::strong_count(&self.is_suspect) > 1;
        if self.is_suspect.swap(false, Relaxed) || !has_authorizer {
            self.is_changed.store(self.changed(sqlite).next().is_some(), Relaxed);
        }
    }

    /// One that cannot be put back still counts as changed after this call.
    pub(super) fn restore(&self, sqlite: &Connection) {
        for (name, value) in self.changed(sqlite) {
            sqlite.pragma_update(None, name, value).ok();
        }
    }

    fn changed(&self, sqlite: &Connection) -> impl Iterator<Item = &(String, Option<Value>)> {
        self.baseline.iter().filter(|(name, value)| read(sqlite, name).ok() != *value)
    }
}

fn read(sqlite: &Connection, name: &str) -> rusqlite::Result<Value> {
    sqlite.pragma_query_value(None, name, |row| row.get(0))
}
