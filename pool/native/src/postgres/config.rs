//! The driver's configuration, from a connection string.

use std::str::FromStr;

use tokio_postgres::Config;

use super::Postgres;
use crate::{
    ConfigError, ConnectionString, FromConnectionString,
    error::with_sources,
    settings::{encode, letters, manager_alone},
};

/// The driver's keys, each followed by the names that .NET and JDBC strings have for it.
const KEYS: &[&[&str]] = &[
    &["host", "server"],
    &["hostaddr"],
    &["port"],
    &["user", "username", "userid", "uid"],
    &["password", "pwd"],
    &["dbname", "database"],
    &["options"],
    &["application_name"],
    &["sslmode"],
    &["sslnegotiation"],
    &["tcp_user_timeout"],
    &["keepalives"],
    &["keepalives_idle"],
    &["keepalives_interval"],
    &["keepalives_retries", "keepalives_count"],
    &["target_session_attrs"],
    &["channel_binding"],
    &["load_balance_hosts"],
];

impl FromConnectionString for Postgres {
    fn from_connection_string(string: &ConnectionString) -> Result<Self, ConfigError> {
        let address = string.address().unwrap_or("postgres://");
        let place = address.split_once("://").and_then(|(scheme, place)| {
            matches!(&*scheme.to_lowercase(), "postgres" | "postgresql").then_some(place)
        });
        let place = place.ok_or_else(|| {
            ConfigError::new(
                "a PostgreSQL connection string is a postgres:// URL or key=value pairs",
            )
        })?;

        let mut query = Vec::new();
        for pair in &string.parameters {
            let wanted = letters(&pair.key);
            let names = KEYS.iter().find(|names| names.iter().any(|name| letters(name) == wanted));
            let key = names.map(|names| names[0]).ok_or_else(|| {
                let key = pair.describe_key();
                ConfigError::new(format!(
                    "{key} is not a pool setting or a tokio-postgres parameter"
                ))
            })?;
            let values = match key {
                "host" => pair.value.split(',').map(|host| host.trim().to_owned()).collect(),
                "user" | "password" | "dbname" | "options" | "application_name" => {
                    vec![pair.value.clone()]
                }
                _ => vec![pair.value.to_lowercase()],
            };
            query.extend(values.iter().map(|value| format!("{key}={}", encode(value))));
        }
        let url = format!("postgres://{place}?{}", query.join("&"));
        let config: Config = url.parse().map_err(|error| ConfigError::new(with_sources(&error)))?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(ConfigError::new("the connection string names no `host`"));
        }
        Ok(Self::new(config))
    }
}

impl FromStr for Postgres {
    type Err = ConfigError;

    /// Fails on a pool setting, which would be lost: [`Builder::parse`](crate::Builder::parse)
    /// takes both.
    fn from_str(text: &str) -> Result<Self, ConfigError> {
        manager_alone(text)
    }
}
