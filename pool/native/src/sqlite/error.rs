//! A SQLite pool's errors.

use rusqlite::ffi;

use crate::ConfigError;

/// The error of a SQLite pool.
pub type Error = crate::Error<rusqlite::Error>;

// For the errors of any manager, this would overlap with the conversion from the manager's own.
impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Config(error)
    }
}

/// The error of a call that a runtime's shutdown kept from running.
pub(super) fn interrupted() -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_INTERRUPT), None)
}
