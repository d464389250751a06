//! The names of the settings, and how their values are read.

use std::{str::FromStr, time::Duration};

use poolscope_instrument::text;

use super::{
    ChangedSession, Settings,
    pairs::{Pair, letters},
};
use crate::ConfigError;

/// What a value should have been.
type Expected = &'static str;

struct Key {
    /// Ours, then what other pools call it.
    names: &'static [&'static str],
    set: fn(&mut Settings, &str) -> Result<(), Expected>,
}

macro_rules! key {
    ($field:ident $(| $alias:literal)* => $read:expr) => {
        Key {
            names: &[stringify!($field) $(, $alias)*],
            set: |settings, value| {
                settings.$field = $read(value)?;
                Ok(())
            },
        }
    };
}

const KEYS: &[Key] = &[
    Key {
        names: &["pool_name"],
        set: |settings, value| {
            settings.name = Some(value.to_owned());
            Ok(())
        },
    },
    key!(max_size | "max_pool_size" | "maximum_pool_size" | "pool_size" | "max_connections"
        | "connection_limit"         => |value| or_none(value, count).map(|max| max.filter(|&max| max > 0))),
    key!(min_size | "min_pool_size" | "minimum_pool_size" | "min_connections" => count),
    key!(initial_size | "initial_pool_size" => count),
    key!(max_idle | "max_idle_pool_size" | "max_idle_size" => |value| or_none(value, count)),
    key!(pooling | "pooling_enabled" => switch),
    Key {
        names: &["single_connection"],
        set: |settings, value| {
            switch(value)?.then(|| settings.use_single_connection());
            Ok(())
        },
    },
    key!(acquire_timeout | "checkout_timeout" | "pool_timeout" | "waiting_for_idle_session_timeout"
        => |value| or_none(value, time)),
    key!(connect_timeout | "connection_timeout"
        => |value| limit(value).map(|limit| limit.unwrap_or(Duration::MAX))),
    key!(check_timeout => time),
    key!(reply_timeout => limit),
    key!(idle_timeout | "max_idle_time" | "connection_idle_lifetime" => limit),
    key!(max_lifetime | "connection_lifetime" | "expiration_timeout" => limit),
    key!(keep_alive => limit),
    key!(validate | "test_on_borrow" | "test_before_acquire" | "validate_connections" => switch),
    key!(validate_after => time),
    key!(retry_attempts => count),
    key!(retry_delay => time),
    key!(changed_session => policy),
    key!(hold_threshold => |value| time(value).map(Some)),
    key!(reclaim_after | "remove_abandoned_timeout" => limit),
    key!(reclaim_above | "abandon_when_percentage_full" => percent),
];

/// Drivers' keys that only look like misspellings of ours.
const LOOKALIKES: &[&str] = &["keepalives", "keepalivesidle", "tcpkeepalive", "tcpkeepalivetime"];

/// Gathers settings from pairs.
#[derive(Clone, Default)]
pub(super) struct Reader {
    settings: Settings,
    /// Each setting that was given, with its key as it was written.
    given: Vec<(&'static str, String)>,
}

impl Reader {
    /// Takes `pair` if it is the pool's, and says whether it was.
    pub(super) fn offer(&mut self, pair: &Pair) -> Result<bool, ConfigError> {
        let (written, wanted) = (&pair.key, letters(&pair.key));
        let is_it = |key: &&Key| key.names.iter().any(|name| letters(name) == wanted);
        let Some(key) = KEYS.iter().find(is_it) else {
            return match closest(&wanted) {
                Some(name) => Err(ConfigError::new(format!(
                    "`{written}` is not a pool setting; did you mean `{name}`?"
                ))),
                None => Ok(false),
            };
        };
        self.set(key, written, &pair.value).map(|()| true)
    }

    /// Sets `setting` unless it was given. `written` is the name under which `value` was found.
    #[cfg(feature = "postgres")]
    pub(super) fn fall_back(
        &mut self,
        setting: &str,
        written: &str,
        value: &str,
    ) -> Result<(), ConfigError> {
        let is_given = self.given.iter().any(|(name, _)| *name == setting);
        let key = KEYS.iter().find(|key| key.names[0] == setting && !is_given);
        key.map_or(Ok(()), |key| self.set(key, written, value))
    }

    fn set(&mut self, key: &Key, written: &str, value: &str) -> Result<(), ConfigError> {
        let value = value.trim();
        (key.set)(&mut self.settings, value).map_err(|expected| {
            // A missing separator leaves the next pair in this value, and that may be a secret.
            let shown = value.find(['=', '@']).map_or(value.to_owned(), |at| value[..=at].into());
            ConfigError::new(format!("`{written}` must be {expected}, not `{shown}`"))
        })?;
        self.given.push((key.names[0], written.to_owned()));
        Ok(())
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Takes `pair`, where no driver is there to take what is not the pool's.
    pub(super) fn require(&mut self, pair: &Pair) -> Result<(), ConfigError> {
        if letters(&pair.key) == "name" {
            self.settings.name = Some(pair.value.clone());
        } else if !self.offer(pair)? {
            let names: Vec<_> = KEYS.iter().map(|key| key.names[0]).collect();
            let (key, names) = (pair.describe_key(), names.join(", "));
            return Err(ConfigError::new(format!("{key} is not a pool setting; they are {names}")));
        }
        Ok(())
    }

    /// The settings. Contradictions among those given are named in the writer's own words.
    pub(super) fn finish(&self) -> Result<Settings, ConfigError> {
        // A default maximum is no contradiction yet: the builder may still raise it.
        let mut given = self.settings.clone();
        if !self.given.iter().any(|(name, _)| *name == "max_size") {
            given.max_size = None;
        }
        given.check().map_err(|error| {
            let rename = |message: String, (name, written): &(&str, String)| {
                message.replace(&format!("{name} "), &format!("`{written}` "))
            };
            ConfigError::new(self.given.iter().fold(error.to_string(), rename))
        })?;
        Ok(self.settings.clone())
    }
}

/// The name that `wanted` is probably a misspelling of.
fn closest(wanted: &str) -> Option<&'static str> {
    if LOOKALIKES.contains(&wanted) || wanted.len() > 64 {
        return None;
    }
    let names = KEYS.iter().flat_map(|key| key.names);
    let distances = names.map(|name| (strsim::osa_distance(&letters(name), wanted), *name));
    let (distance, name) = distances.min_by_key(|(distance, _)| *distance)?;
    (distance <= if wanted.len() < 9 { 1 } else { 2 }).then_some(name)
}

fn or_none<T>(value: &str, read: fn(&str) -> Result<T, Expected>) -> Result<Option<T>, Expected> {
    match letters(value).as_str() {
        "none" | "off" | "never" | "unlimited" | "infinite" => Ok(None),
        _ => read(value).map(Some),
    }
}

fn count<T: FromStr>(value: &str) -> Result<T, Expected> {
    value.parse().map_err(|_| "a whole number, 0 or more")
}

fn time(value: &str) -> Result<Duration, Expected> {
    // In a URL, a space may have become a plus.
    let time = time_span(value).or_else(|| text::parse_duration(&value.replace('+', " ")).ok());
    time.ok_or("a time such as 30, 1.5s, 500ms or 2 min")
}

/// As .NET writes one: `00:10:00`.
fn time_span(value: &str) -> Option<Duration> {
    let [hours, minutes, seconds] = *value.split(':').collect::<Vec<_>>() else { return None };
    let minutes =
        u64::from(hours.parse::<u32>().ok()?) * 60 + u64::from(minutes.parse::<u8>().ok()?);
    Duration::try_from_secs_f64(seconds.parse().ok()?)
        .ok()?
        .checked_add(Duration::from_secs(minutes * 60))
}

/// A time for which 0 means none, as it does in most pools.
fn limit(value: &str) -> Result<Option<Duration>, Expected> {
    Ok(or_none(value, time)?.filter(|time| !time.is_zero()))
}

pub(crate) fn switch(value: &str) -> Result<bool, Expected> {
    match value.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err("true or false"),
    }
}

fn policy(value: &str) -> Result<ChangedSession, Expected> {
    match value.to_lowercase().as_str() {
        "close" | "destroy" => Ok(ChangedSession::Close),
        "keep" | "pool" | "originalpool" => Ok(ChangedSession::Keep),
        _ => Err("close or keep"),
    }
}

fn percent(value: &str) -> Result<u8, Expected> {
    let number = value.trim_end_matches('%').trim().parse().ok();
    number.filter(|&number| number <= 100).ok_or("a whole percentage from 0 to 100")
}
