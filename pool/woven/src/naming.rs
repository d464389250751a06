//! What a pool connects to, as the woven drivers and managers tell it.
//!
//! No `Debug` form is read: the application's may be endless, take a lock or panic.

use std::path::Path;

use poolscope_instrument::{
    recorder::{Location, is_in_a_dependency},
    text::target,
};

use crate::foreign::{as_addressed, as_debug};

/// The weaver implements it for each driver's options, and for the managers that have such.
pub trait Addressed {
    /// Where its connections go.
    fn target(&self) -> Target;
}

/// What a pool connects to.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Target {
    /// Such as `host:5432/shop`.
    Server(String),
    /// A database in a file, or in memory.
    File(String),
    /// A woven driver may tell, when the pool first connects.
    Pending {
        /// False for a manager with no fields.
        may_differ: bool,
    },
    /// Nothing that is safe to show.
    #[default]
    Unknown,
}

impl Target {
    /// From a manager or a driver's options, of any type.
    pub fn of<M>(manager: &M) -> Self {
        match as_addressed(manager) {
            Some(manager) => manager.target(),
            // A pool's name is a metric's label. That of a manager with no `Debug` has always been its module's.
            None if as_debug(manager).is_some() => Self::Pending { may_differ: size_of::<M>() > 0 },
            None => Self::Unknown,
        }
    }

    /// From a URL, `key=value` pairs or a file's path.
    pub fn address(address: &str) -> Self {
        let kind = if address.starts_with("sqlite:") { Self::File } else { Self::Server };
        target::of_address(address).map(kind).unwrap_or_default()
    }

    /// `host` may be the path of a socket.
    pub fn server(host: Option<&Path>, port: Option<u16>, database: Option<&str>) -> Self {
        let host = host.map(Path::to_string_lossy);
        target::server(host.as_deref(), port, database).map(Self::Server).unwrap_or_default()
    }

    /// From the path or the `file:` URI of a database.
    pub fn file(path: &Path) -> Self {
        let path = path.to_string_lossy();
        // sqlx numbers them.
        let path = if path.starts_with("file:sqlx-in-memory-") { ":memory:" } else { &path };
        target::file(path).map(Self::File).unwrap_or_default()
    }

    pub(crate) fn into_text(self) -> Option<String> {
        match self {
            Self::Server(text) | Self::File(text) => Some(text),
            Self::Pending { .. } | Self::Unknown => None,
        }
    }
}

/// Such as `diesel::PgConnection`. `None` for a type that says nothing, such as `u32`.
pub(crate) fn of_type(name: &str) -> Option<String> {
    let path = name.split('<').next()?;
    let (package, name) = (path.split_once("::")?.0, path.rsplit_once("::")?.1);
    Some(format!("{package}::{name}"))
}

/// Whether a test library builds the pool for itself, as wiremock does for its servers and
/// `#[sqlx::test]` for making databases. `connection` is the name of a type.
pub(crate) fn is_a_test_librarys(connection: &str, built_at: Location) -> bool {
    let package = connection.split("::").next().unwrap_or_default();
    let is_telling =
        |word: &str| ["test", "testing", "fake"].contains(&word) || word.contains("mock");
    let is_sqlx_test = built_at.file().contains("/sqlx-") && built_at.file().contains("/testing/");
    (package.split('_').any(is_telling) || is_sqlx_test) && is_in_a_dependency(built_at)
}
