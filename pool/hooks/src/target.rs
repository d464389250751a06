//! What a pool connects to, as the woven drivers and managers tell it.

use std::path::Path;

use poolscope_instrument::text::target;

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
