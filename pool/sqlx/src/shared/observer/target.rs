//! What a pool connects to, without credentials.

use std::{any::Any, path::PathBuf};

use poolscope_instrument::recorder::Dialect;
#[allow(unused_imports, reason = "there may be no driver")]
use poolscope_instrument::text::target;

/// The other end of a pool's connections.
#[allow(dead_code, reason = "each variant needs a driver")]
pub(crate) enum Target {
    Server(Server),
    /// A database inside the process, which has no link to lose and needs no runtime.
    Embedded(Option<String>),
    /// Whatever a driver from another crate connects to.
    Unknown,
}

pub(crate) struct Server {
    /// `host:port/database`.
    text: Option<String>,
    pub(super) address: Address,
    dialect: Dialect,
    /// Whether sqlx retries some refused logins in silence.
    pub(super) hides_login_errors: bool,
}

/// Where a server listens.
#[allow(dead_code, reason = "each variant needs a driver")]
pub(super) enum Address {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
    Unknown,
}

impl Target {
    /// Asks each driver in turn, as `ConnectOptions::to_url_lossy` panics on some valid options.
    #[allow(unused_variables, reason = "there may be no driver")]
    pub(super) fn of(options: &dyn Any) -> Self {
        #[cfg(feature = "postgres")]
        if let Some(options) = options.downcast_ref::<upstream::postgres::PgConnectOptions>() {
            let socket = options.get_socket().map(|path| path.to_string_lossy());
            let host = socket.as_deref().unwrap_or(options.get_host());
            let database = options.get_database().unwrap_or(options.get_username());
            let port = options.get_port();
            let address = if socket.is_some() || host.starts_with('/') {
                Address::Unix(format!("{host}/.s.PGSQL.{port}").into())
            } else if format!("{options:?}").contains("hostaddr: Some(") {
                // sqlx connects there and not to the host, and has no getter for it.
                Address::Unknown
            } else {
                Address::Tcp { host: host.to_owned(), port }
            };
            let text = target::server(Some(host), Some(port), Some(database));
            return Self::Server(Server {
                text,
                address,
                dialect: Dialect::Postgres,
                hides_login_errors: true,
            });
        }
        #[cfg(feature = "mysql")]
        if let Some(options) = options.downcast_ref::<upstream::mysql::MySqlConnectOptions>() {
            let socket = options.get_socket().map(|path| path.to_string_lossy());
            let host = socket.as_deref().unwrap_or(options.get_host());
            let port = options.get_port();
            let address = match options.get_socket() {
                Some(path) => Address::Unix(path.clone()),
                None => Address::Tcp { host: host.to_owned(), port },
            };
            let text = target::server(Some(host), Some(port), options.get_database());
            return Self::Server(Server {
                text,
                address,
                dialect: Dialect::MySql,
                hides_login_errors: false,
            });
        }
        #[cfg(feature = "_sqlite")]
        if let Some(options) = options.downcast_ref::<upstream::sqlite::SqliteConnectOptions>() {
            return Self::Embedded(target::file(&options.get_filename().to_string_lossy()));
        }
        #[cfg(feature = "any")]
        if let Some(options) = options.downcast_ref::<upstream::any::AnyConnectOptions>() {
            let url = &options.database_url;
            return match url.scheme() {
                #[cfg(feature = "postgres")]
                "postgres" | "postgresql" => Self::at::<upstream::postgres::PgConnectOptions>(url),
                #[cfg(feature = "mysql")]
                "mysql" | "mariadb" => Self::at::<upstream::mysql::MySqlConnectOptions>(url),
                #[cfg(feature = "_sqlite")]
                "sqlite" => Self::at::<upstream::sqlite::SqliteConnectOptions>(url),
                _ => Self::Unknown,
            };
        }
        Self::Unknown
    }

    #[cfg(all(feature = "any", any(feature = "postgres", feature = "mysql", feature = "_sqlite")))]
    fn at<Options: upstream::ConnectOptions>(url: &sqlx_core::Url) -> Self {
        Options::from_url(url).map_or(Self::Unknown, |options| Self::of(&options))
    }

    /// Behind `Any` too, whose type does not tell it.
    pub(crate) fn dialect(&self) -> Dialect {
        match self {
            Self::Server(server) => server.dialect,
            Self::Embedded(_) => Dialect::Sqlite,
            Self::Unknown => Dialect::Unknown,
        }
    }

    pub(super) fn text(&self) -> Option<String> {
        match self {
            Self::Server(Server { text, .. }) | Self::Embedded(text) => text.clone(),
            Self::Unknown => None,
        }
    }
}
