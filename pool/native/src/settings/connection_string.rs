//! One string that describes both a pool and its driver.

use std::{fmt, str::FromStr};

use super::{
    Settings,
    keys::Reader,
    pairs::{self, Pair},
    url,
};
use crate::{ConfigError, Manager};

/// The longest text that is read, in bytes.
const MAX_LENGTH: usize = 8 * 1024;

/// A connection string, split into the pool's settings and the driver's part.
///
/// It is a URL, a file's path, `Key=Value;` pairs or libpq's `key=value key=value`. A key that is
/// not the pool's is left for the driver, unless it is a near miss of one of the pool's.
///
/// ```
/// let parsed: poolscope::ConnectionString =
///     "redis://cache:6379/0?max_pool_size=4&protocol=resp3".parse()?;
/// assert_eq!(parsed.url().as_deref(), Some("redis://cache:6379/0?protocol=resp3"));
/// assert_eq!(*parsed.settings(), "max_size=4".parse()?);
/// # Ok::<(), poolscope::ConfigError>(())
/// ```
#[derive(Clone)]
pub struct ConnectionString {
    reader: Reader,
    address: Option<String>,
    pub(crate) parameters: Vec<Pair>,
}

/// A manager that a connection string can describe,
/// for [`Builder::parse`](crate::Builder::parse) and [`Registry`](crate::Registry).
///
/// ```
/// use poolscope::{Builder, ConfigError, ConnectionString, FromConnectionString};
///
/// struct Cache(String);
/// # impl poolscope::Manager for Cache {
/// #     type Connection = ();
/// #     type Error = std::io::Error;
/// #     async fn connect(&self) -> std::io::Result<()> { Ok(()) }
/// # }
///
/// impl FromConnectionString for Cache {
///     fn from_connection_string(string: &ConnectionString) -> Result<Self, ConfigError> {
///         string.url().map(Self).ok_or_else(|| ConfigError::new("expected a cache:// URL"))
///     }
/// }
///
/// let pool = Builder::<Cache>::parse("cache://host?shard=2&max_size=4")?.build()?;
/// assert_eq!((&*pool.manager().0, pool.counts().max), ("cache://host?shard=2", Some(4)));
/// # Ok::<(), ConfigError>(())
/// ```
pub trait FromConnectionString: Manager + Sized {
    /// Makes the manager from the driver's part of `string`. It should do no I/O.
    fn from_connection_string(string: &ConnectionString) -> Result<Self, ConfigError>;

    /// The pool's settings, for a driver that has names of its own for some of them.
    fn settings_in(string: &ConnectionString) -> Result<Settings, ConfigError> {
        Ok(string.settings().clone())
    }
}

impl ConnectionString {
    /// The pool's settings, with the defaults for those not given.
    pub fn settings(&self) -> &Settings {
        self.reader.settings()
    }

    /// The pool's settings, and for those not given, these: each a setting, the name under which it
    /// was found, and a value.
    #[cfg(feature = "postgres")]
    pub(crate) fn settings_or<'a>(
        &self,
        others: impl Iterator<Item = (&'a str, &'a str, impl AsRef<str>)>,
    ) -> Result<Settings, ConfigError> {
        let mut reader = self.reader.clone();
        for (setting, written, value) in others {
            reader.fall_back(setting, written, value.as_ref())?;
        }
        reader.finish()
    }

    /// The URL without its query, or the path. `None` for pairs. It may hold a password.
    pub fn address(&self) -> Option<&str> {
        self.address.as_deref()
    }

    /// The driver's keys and values, in their order.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        self.parameters.iter().map(|pair| (&*pair.key, &*pair.value))
    }

    /// The URL without the pool's settings. `None` for pairs. It may hold a password.
    pub fn url(&self) -> Option<String> {
        let mut url = self.address.clone()?;
        for (index, (key, value)) in self.parameters().enumerate() {
            let separator = if index == 0 { '?' } else { '&' };
            url += &format!("{separator}{}={}", url::encode(key), url::encode(value));
        }
        Some(url)
    }
}

/// Reads a manager alone. Pool settings are refused, as they would be lost.
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) fn manager_alone<M: FromConnectionString>(text: &str) -> Result<M, ConfigError> {
    let string: ConnectionString = text.parse()?;
    if *string.settings() != Settings::default() {
        return Err(lost_settings());
    }
    M::from_connection_string(&string)
}

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) fn lost_settings() -> ConfigError {
    ConfigError::new("the connection string has pool settings; read it with `Builder::parse`")
}

/// Strips what a file or a shell leaves around a value.
pub(crate) fn tidy(text: &str) -> Result<&str, ConfigError> {
    if text.len() > MAX_LENGTH {
        let length = text.len();
        return Err(ConfigError::new(format!("the text has {length} bytes; at most {MAX_LENGTH}")));
    }
    let text = text.trim_start_matches('\u{feff}').trim();
    let unquote = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    Ok(unquote('"').or_else(|| unquote('\'')).unwrap_or(text).trim())
}

impl FromStr for ConnectionString {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let (address, pairs) = match tidy(text)? {
            "" => return Err(ConfigError::new("the connection string is empty")),
            text if pairs::starts_with_key(text) => (None, pairs::parse(text)?),
            text => {
                let (address, query) = url::split(text);
                (Some(address), url::query(query)?)
            }
        };
        let (mut reader, mut parameters) = (Reader::default(), Vec::new());
        for pair in pairs {
            if !reader.offer(&pair)? {
                parameters.push(pair);
            }
        }
        reader.finish()?;
        Ok(Self { reader, address, parameters })
    }
}

impl FromStr for Settings {
    type Err = ConfigError;

    /// Reads `Key=Value;` pairs, or a URL's query such as `?max_size=2&min_size=1`.
    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let text = tidy(text)?;
        let is_query = text.starts_with('?') || (text.contains('&') && !text.contains(';'));
        let pairs = if is_query { url::query(text)? } else { pairs::parse(text)? };
        let mut reader = Reader::default();
        pairs.iter().try_for_each(|pair| reader.require(pair))?;
        reader.finish()
    }
}

impl fmt::Debug for ConnectionString {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectionString")
            .field("settings", self.settings())
            .finish_non_exhaustive()
    }
}
