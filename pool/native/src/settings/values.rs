//! The settings, their defaults and their bounds.

use std::time::Duration;

use crate::{
    ConfigError,
    state::{Limits, Nanos},
};

/// The most connections that a pool opens without being asked for them.
const MOST_UNASKED: usize = 100_000;

/// Every setting of a pool, for [`Builder::settings`](crate::Builder::settings).
///
/// It comes from serde or from text. The keys are the names of the [`Builder`](crate::Builder)'s
/// methods or other pools' names for them. Any other key is an error.
///
/// - Letter case, `_`, `-` and spaces in keys do not matter.
/// - A time is `30` (always seconds), `1.5s`, `500ms`, `2 min` or `00:02:00`. `none` lifts a limit,
///   and so does `0` for the connect, idle, lifetime, keep-alive, reply and reclaim times.
/// - A `max_size` of 0 means no limit. In a connection string, the key of `name` is `pool_name`.
/// - From serde, `null` lifts a limit too, and leaves `name` and `hold_threshold` unset.
/// - A bad value or a minimum above the maximum is an error that names the key and never shows the
///   password.
/// - A string has at most 8,192 bytes. `min_size` and `initial_size` are at most 100,000.
///
/// | setting | other keys |
/// | --- | --- |
/// | `max_size` | `max_pool_size`, `maximum_pool_size`, `pool_size`, `max_connections`, `connection_limit` |
/// | `min_size` | `min_pool_size`, `minimum_pool_size`, `min_connections` |
/// | `initial_size` | `initial_pool_size` |
/// | `max_idle` | `max_idle_pool_size`, `max_idle_size` |
/// | `pooling` | `pooling_enabled` |
/// | `acquire_timeout` | `checkout_timeout`, `pool_timeout`, `waiting_for_idle_session_timeout` |
/// | `connect_timeout` | `connection_timeout` |
/// | `idle_timeout` | `max_idle_time`, `connection_idle_lifetime` |
/// | `max_lifetime` | `connection_lifetime`, `expiration_timeout` |
/// | `validate` | `test_on_borrow`, `test_before_acquire`, `validate_connections` |
/// | `reclaim_after` | `remove_abandoned_timeout` |
/// | `reclaim_above` | `abandon_when_percentage_full` |
///
/// ```
/// use poolscope::Settings;
///
/// let from_text: Settings = "MaxPoolSize=2;WaitingForIdleSessionTimeout=3s".parse()?;
/// let from_file: Settings = serde_json::from_str(r#"{"max_size": 2, "acquire_timeout": 3}"#)?;
/// assert_eq!(from_text, from_file);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    pub(crate) name: Option<String>,
    pub(crate) max_size: Option<usize>,
    pub(crate) min_size: usize,
    pub(crate) initial_size: usize,
    pub(crate) max_idle: Option<usize>,
    pub(crate) pooling: bool,
    pub(crate) acquire_timeout: Option<Duration>,
    pub(crate) connect_timeout: Duration,
    pub(crate) check_timeout: Duration,
    pub(crate) reply_timeout: Option<Duration>,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) max_lifetime: Option<Duration>,
    pub(crate) keep_alive: Option<Duration>,
    pub(crate) validate: bool,
    pub(crate) validate_after: Duration,
    pub(crate) retry_attempts: u32,
    pub(crate) retry_delay: Duration,
    pub(crate) changed_session: ChangedSession,
    pub(crate) hold_threshold: Option<Duration>,
    pub(crate) reclaim_after: Option<Duration>,
    pub(crate) reclaim_above: u8,
}

/// What becomes of a connection whose holder changed its session, such as its role.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChangedSession {
    /// It is closed, and reported as a `dirty-return`.
    #[default]
    Close,
    /// It goes back to the pool as it is, and the next holder sees the change.
    Keep,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: None,
            max_size: Some(10),
            min_size: 0,
            initial_size: 0,
            max_idle: None,
            pooling: true,
            acquire_timeout: Some(Duration::from_secs(30)),
            connect_timeout: Duration::from_secs(10),
            check_timeout: Duration::from_secs(5),
            reply_timeout: None,
            idle_timeout: Some(Duration::from_secs(10 * 60)),
            max_lifetime: Some(Duration::from_secs(30 * 60)),
            keep_alive: Some(Duration::from_secs(2 * 60)),
            validate: true,
            validate_after: Duration::from_millis(500),
            retry_attempts: 20,
            retry_delay: Duration::from_millis(250),
            changed_session: ChangedSession::Close,
            hold_threshold: None,
            reclaim_after: None,
            reclaim_above: 0,
        }
    }
}

impl Settings {
    pub(crate) fn use_single_connection(&mut self) {
        (self.min_size, self.max_size) = (1, Some(1));
        (self.idle_timeout, self.max_lifetime) = (None, None);
    }

    pub(crate) fn first_connections(&self) -> usize {
        let initial = self.initial_size.min(self.max_idle.unwrap_or(usize::MAX));
        if self.pooling { initial.max(self.min_size) } else { 0 }
    }

    pub(crate) fn limits(&self) -> Limits {
        Limits {
            max: self.max_size.unwrap_or(usize::MAX),
            min: if self.pooling { self.min_size } else { 0 },
            max_idle: self.max_idle.unwrap_or(usize::MAX),
            reuse: self.pooling,
            trust: Nanos::from(self.validate.then_some(self.validate_after)),
            idle_timeout: self.idle_timeout.into(),
            keep_alive: self.keep_alive.into(),
        }
    }

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        let max = self.max_size.unwrap_or(usize::MAX);
        self.check_sizes(self.min_size, max)?;
        at_most(("initial_size", self.initial_size), ("max_size", max))?;
        at_most(("initial_size", self.initial_size), ("the limit", MOST_UNASKED))?;
        at_most(("reclaim_above", self.reclaim_above.into()), ("the whole pool", 100))?;
        let times = [
            ("connect_timeout", Some(self.connect_timeout)),
            ("check_timeout", Some(self.check_timeout)),
            ("reply_timeout", self.reply_timeout),
            ("idle_timeout", self.idle_timeout),
            ("max_lifetime", self.max_lifetime),
            ("keep_alive", self.keep_alive),
            ("reclaim_after", self.reclaim_after),
        ];
        match times.iter().find(|(_, time)| *time == Some(Duration::ZERO)) {
            Some((name, _)) => Err(ConfigError::new(format!("{name} must be longer than 0"))),
            None => Ok(()),
        }
    }

    pub(crate) fn check_sizes(&self, min: usize, max: usize) -> Result<(), ConfigError> {
        if max == 0 {
            return Err(ConfigError::new("max_size must be at least 1"));
        }
        at_most(("min_size", min), ("max_size", max))?;
        at_most(("min_size", min), ("max_idle", self.max_idle.unwrap_or(usize::MAX)))?;
        at_most(("min_size", min), ("the limit", MOST_UNASKED))
    }
}

fn at_most((name, value): (&str, usize), (bound, max): (&str, usize)) -> Result<(), ConfigError> {
    if value > max {
        return Err(ConfigError::new(format!("{name} ({value}) is above {bound} ({max})")));
    }
    Ok(())
}
