//! A pool's settings, and the ways to write them down.

mod connection_string;
mod deserialize;
mod keys;
mod pairs;
mod url;
mod values;

#[cfg(feature = "postgres")]
pub(crate) use self::connection_string::lost_settings;
pub(crate) use self::connection_string::tidy;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) use self::{connection_string::manager_alone, keys::switch, pairs::letters};
pub use self::{
    connection_string::{ConnectionString, FromConnectionString},
    values::{ChangedSession, Settings},
};
