//! The driver's configuration, from a connection string.

use std::{str::FromStr, time::Duration};

use percent_encoding::percent_decode_str;
use poolscope_instrument::text;
use rusqlite::OpenFlags;

use super::Sqlite;
use crate::{
    ConfigError, ConnectionString, FromConnectionString,
    settings::{letters, manager_alone, switch},
};

/// The pragmas that a connection string can set, with their words. SQLite ignores a word that it
/// does not know, so they are checked here. Those without words take a number.
const PRAGMAS: &[(&str, &[&str])] = &[
    ("journal_mode", &["delete", "truncate", "persist", "memory", "wal", "off"]),
    ("synchronous", &["off", "normal", "full", "extra", "0", "1", "2", "3"]),
    ("foreign_keys", &["on", "off", "true", "false", "yes", "no", "1", "0"]),
    ("temp_store", &["default", "file", "memory", "0", "1", "2"]),
    ("cache_size", &[]),
    ("mmap_size", &[]),
    ("wal_autocheckpoint", &[]),
];

impl FromConnectionString for Sqlite {
    /// Takes a path, `sqlite:PATH`, `sqlite://PATH`, `sqlite::memory:` or `Data Source=PATH;`.
    fn from_connection_string(string: &ConnectionString) -> Result<Self, ConfigError> {
        let is_path = |key: &str| matches!(&*letters(key), "datasource" | "filename" | "database");
        let path = match string.address() {
            Some(address) => Some(path_in(address)?),
            None => string.parameters().find(|(key, _)| is_path(key)).map(|(_, path)| path.into()),
        };
        let path = path.filter(|path| !path.is_empty());
        let mut manager = Self::file(path.ok_or_else(|| {
            ConfigError::new("the connection string names no file: give a path or `Data Source`")
        })?);

        for pair in string.parameters.iter().filter(|pair| !is_path(&pair.key)) {
            let (key, value) = (letters(&pair.key), pair.value.trim().to_lowercase());
            let expected = |what: &str| ConfigError::new(format!("`{}` must be {what}", pair.key));
            manager = match PRAGMAS.iter().find(|(name, _)| letters(name) == key) {
                Some((_, [])) if value.parse::<i64>().is_err() => return Err(expected("a number")),
                Some((_, words @ [_, ..])) if !words.contains(&&*value) => {
                    return Err(expected(&format!("one of {}", words.join(", "))));
                }
                Some((name, _)) => manager.on_connect(move |sqlite| {
                    sqlite.prepare(&format!("PRAGMA {name} = {value}"))?.query(())?.next().map(drop)
                }),
                None if key == "busytimeout" => manager.busy_timeout(
                    busy_timeout(&value)
                        .ok_or_else(|| expected("milliseconds, or a time as 5s"))?,
                ),
                None if key == "watch" => {
                    value.split(',').map(str::trim).fold(manager, Self::watch)
                }
                None if key == "resetonreturn" => {
                    manager.reset_on_return(switch(&value).map_err(expected)?)
                }
                None if key == "mode" => {
                    manager.in_mode(&value).ok_or_else(|| expected("ro, rw, rwc or memory"))?
                }
                None => {
                    let key = pair.describe_key();
                    let message = format!("{key} is not a pool setting or a SQLite parameter");
                    return Err(ConfigError::new(message));
                }
            };
        }
        Ok(manager)
    }
}

impl FromStr for Sqlite {
    type Err = ConfigError;

    /// Fails on a pool setting, which would be lost: [`Builder::parse`](crate::Builder::parse)
    /// takes both.
    fn from_str(text: &str) -> Result<Self, ConfigError> {
        manager_alone(text)
    }
}

impl Sqlite {
    fn in_mode(self, mode: &str) -> Option<Self> {
        let existing = OpenFlags::default() - OpenFlags::SQLITE_OPEN_CREATE;
        let read_only =
            (existing - OpenFlags::SQLITE_OPEN_READ_WRITE) | OpenFlags::SQLITE_OPEN_READ_ONLY;
        match mode {
            "ro" | "readonly" => Some(self.flags(read_only)),
            "rw" | "readwrite" => Some(self.flags(existing)),
            "rwc" | "readwritecreate" => Some(self),
            "memory" => Some(self.in_memory()),
            _ => None,
        }
    }
}

fn path_in(address: &str) -> Result<String, ConfigError> {
    match address.split_once(':').map(|(scheme, path)| (scheme.to_lowercase(), path)) {
        Some((scheme, path)) if matches!(&*scheme, "sqlite" | "sqlite3" | "file") => {
            let path = path.strip_prefix("//").unwrap_or(path);
            Ok(percent_decode_str(path).decode_utf8_lossy().into_owned())
        }
        Some((scheme, path)) if path.starts_with("//") && scheme.len() > 1 => {
            Err(ConfigError::new(format!("a {scheme}:// URL does not name a SQLite database")))
        }
        _ => Ok(address.to_owned()),
    }
}

/// A bare number is in milliseconds, as in SQLite's own pragma.
fn busy_timeout(value: &str) -> Option<Duration> {
    value.parse().map(Duration::from_millis).ok().or_else(|| text::parse_duration(value).ok())
}
