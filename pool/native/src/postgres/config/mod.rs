//! A manager from a connection string, with what libpq would add from its surroundings.

mod address;
mod keys;
mod parameters;
mod route;
mod service;

use std::str::FromStr;

use self::parameters::Parameters;
use super::{Postgres, setup::Setup};
use crate::{
    ConfigError, ConnectionString, FromConnectionString, Settings,
    settings::{lost_settings, manager_alone},
};

/// The parameters that are pool settings under another name.
const SETTINGS: [(&str, &str); 2] =
    [("timeout", "connect_timeout"), ("command_timeout", "reply_timeout")];

impl FromConnectionString for Postgres {
    /// What the string leaves out comes from its `service`, then from the `PG*` variables.
    fn from_connection_string(string: &ConnectionString) -> Result<Self, ConfigError> {
        let parameters = Parameters::complete(string)?;
        Ok(Self::by(route::read(&parameters)?, setup(&parameters)?))
    }

    fn settings_in(string: &ConnectionString) -> Result<Settings, ConfigError> {
        let parameters = Parameters::complete(string)?;
        string.settings_or(SETTINGS.iter().filter_map(|(key, setting)| {
            let value = parameters.get(key)?;
            Some((*setting, &*value.source, value.text()))
        }))
    }
}

fn setup(given: &Parameters) -> Result<Setup, ConfigError> {
    let (usual, keeps) = (Setup::default(), given.switch("no_reset_on_close")?);
    Ok(Setup {
        watched: given.list("watch"),
        resets: given.switch("reset_on_return")?.unwrap_or(keeps == Some(false)),
        has_pooler: given.switch("transaction_pooler")?,
        cache_size: given.number("statement_cache")?.map_or(usual.cache_size, |it| it as usize),
        ..usual
    })
}

impl FromStr for Postgres {
    type Err = ConfigError;

    /// Fails on a pool setting, which would be lost: [`Builder::parse`](crate::Builder::parse)
    /// takes both.
    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let written = Parameters::written(&text.parse()?)?;
        if SETTINGS.iter().any(|(key, _)| written.get(key).is_some()) {
            return Err(lost_settings());
        }
        manager_alone(text)
    }
}
