//! A connection's parameters by their main names, from wherever they were given.

use std::{borrow::Cow, collections::BTreeMap, env, ffi::OsString};

use super::{
    address,
    keys::{self, Key},
    service,
};
use crate::{
    ConfigError, ConnectionString,
    settings::{letters, switch},
};

pub(super) struct Value {
    /// A password need not be UTF-8.
    pub(super) bytes: Vec<u8>,
    /// The key as it was written, or the variable.
    pub(super) source: String,
}

impl Value {
    fn new(bytes: impl Into<Vec<u8>>, source: &str) -> Self {
        Self { bytes: bytes.into(), source: source.to_owned() }
    }

    pub(super) fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.bytes)
    }

    /// Leaves the value out, as a missing separator may have put a secret into it.
    pub(super) fn must_be(&self, expected: &str) -> ConfigError {
        ConfigError::new(format!("`{}` must be {expected}", self.source))
    }
}

#[derive(Default)]
pub(super) struct Parameters(BTreeMap<&'static str, Value>);

impl Parameters {
    /// Those of the string alone. A key's last value counts, and a URL's query overrules the rest.
    pub(super) fn written(string: &ConnectionString) -> Result<Self, ConfigError> {
        let mut parameters = Self::default();
        let is_jdbc = string.address().is_some_and(address::is_jdbc);
        for pair in &string.parameters {
            let shown = pair.describe_key();
            let is_bare_switch = is_jdbc && pair.key == "ssl" && pair.value.is_empty();
            parameters.add(&pair.key, if is_bare_switch { "true" } else { &pair.value }, &shown)?;
            if string.address().is_none() && runs_on(&pair.key, &pair.value) {
                return Err(ConfigError::new(format!(
                    "{shown} runs into the next key; separate all pairs by `;`, or all by spaces"
                )));
            }
        }
        for (key, bytes) in string.address().map_or(Ok(Vec::new()), address::parameters)? {
            parameters.0.entry(key).or_insert(Value::new(bytes, key));
        }
        let trusts = parameters.switch("trust_server_certificate")? == Some(true);
        if is_jdbc && parameters.switch("ssl")? == Some(true) && !trusts {
            parameters.0.entry("sslmode").or_insert(Value::new("verify-full", "ssl"));
        }
        Ok(parameters)
    }

    /// Those of the string, then of its service, then of the environment.
    pub(super) fn complete(string: &ConnectionString) -> Result<Self, ConfigError> {
        let mut parameters = Self::written(string)?;
        parameters.fall_back_on("PGSERVICE", "service");
        if let Some(name) = parameters.text("service") {
            let mut service = Self::default();
            // There, a key's first value counts.
            for (key, value) in service::section(&name)?.into_iter().rev() {
                let key = if key == "connect_timeout" { "timeout" } else { &key };
                service.add(key, &value, &format!("`{key}` of the service [{name}]"))?;
            }
            service.0.append(&mut parameters.0);
            parameters = service;
        }
        keys::VARIABLES.iter().for_each(|(variable, key)| parameters.fall_back_on(variable, key));
        if env::var("PGREQUIRESSL").is_ok_and(|it| it.starts_with('1')) {
            parameters.0.entry("sslmode").or_insert(Value::new("require", "PGREQUIRESSL"));
        }
        Ok(parameters)
    }

    fn fall_back_on(&mut self, variable: &str, key: &'static str) {
        let is_given = |value: &OsString| match key {
            "timezone" | "datestyle" => !value.eq_ignore_ascii_case("default"),
            _ => !(value.is_empty() && keys::NEVER_EMPTY.contains(&key)),
        };
        if let Some(value) = env::var_os(variable).filter(is_given) {
            self.0.entry(key).or_insert(Value::new(value.into_encoded_bytes(), variable));
        }
    }

    /// `shown`: how an error may name the key.
    fn add(&mut self, written: &str, value: &str, shown: &str) -> Result<(), ConfigError> {
        let key = match keys::find(written) {
            Key::Known(key) if value.is_empty() && keys::NEVER_EMPTY.contains(&key) => {
                return Ok(());
            }
            Key::Known(key) => key,
            Key::WithoutEffect => return Ok(()),
            Key::Unknown => {
                let problem = "is not a pool setting or a PostgreSQL parameter";
                return Err(ConfigError::new(format!("{shown} {problem}")));
            }
        };
        let bytes = match self.get(key) {
            Some(earlier) if key == "watch" => format!("{},{value}", earlier.text()),
            _ => value.to_owned(),
        };
        self.0.insert(key, Value::new(bytes, written));
        Ok(())
    }

    /// An empty value is none, though it keeps a variable from taking its place.
    pub(super) fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key).filter(|value| !value.bytes.is_empty())
    }

    pub(super) fn text(&self, key: &str) -> Option<String> {
        self.get(key).map(|value| value.text().into_owned())
    }

    /// The items between its commas.
    pub(super) fn list(&self, key: &str) -> Vec<String> {
        let text = self.text(key);
        text.iter().flat_map(|it| it.split(',')).map(|it| it.trim().to_owned()).collect()
    }

    pub(super) fn switch(&self, key: &str) -> Result<Option<bool>, ConfigError> {
        let read = |value: &Value| switch(value.text().trim()).map_err(|it| value.must_be(it));
        self.get(key).map(read).transpose()
    }

    pub(super) fn number(&self, key: &str) -> Result<Option<u32>, ConfigError> {
        let read = |value: &Value| {
            value.text().trim().parse().map_err(|_| value.must_be("a whole number, 0 or more"))
        };
        self.get(key).map(read).transpose()
    }

    /// What the value stands for among `words`, in any letter case and with any separators.
    pub(super) fn word<T: Copy>(
        &self,
        key: &str,
        words: &[(&str, T)],
    ) -> Result<Option<T>, ConfigError> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let wanted = letters(&value.text());
        let found = words.iter().find(|(word, _)| letters(word) == wanted);
        found.map(|(_, meaning)| Some(*meaning)).ok_or_else(|| {
            let words: Vec<_> = words.iter().map(|(word, _)| *word).collect();
            value.must_be(&format!("one of {}", words.join(", ")))
        })
    }
}

/// Whether the value has a known `key=` after a space or a `;`, and is no free text.
fn runs_on(key: &str, value: &str) -> bool {
    if matches!(keys::find(key), Key::Known("password" | "options")) {
        return false;
    }
    let mut before_equals = value.match_indices('=').map(|(at, _)| value[..at].trim_end());
    before_equals.any(|before| {
        let word = before.rsplit_once([' ', '\t', ';']);
        word.is_some_and(|(_, word)| matches!(keys::find(word), Key::Known(_)))
    })
}
