//! What a drop-in's builder takes beyond upstream's settings.

use std::{any::type_name, time::Duration};

use crate::recorder::PoolSpec;

/// Connection types that rest on a task or socket of the Tokio runtime that opened them.
const RUNTIME_BOUND: &[&str] = &[
    "deadpool_postgres::",
    "diesel_async::mysql::",
    "diesel_async::pg::",
    "mysql_async::",
    "redis::aio::",
    "redis::cluster_handling::async_connection::",
    "tokio::net::",
    "tokio_postgres::",
];

/// Whether a connection of the type with this name dies with the runtime that opened it.
pub fn is_runtime_bound(connection: &str) -> bool {
    RUNTIME_BOUND.iter().any(|path| connection.starts_with(path))
}

/// A pool's name, target and threshold, where they were given.
#[derive(Debug, Clone, Default)]
pub struct Labels {
    /// See [`PoolSpec::name`].
    pub name: Option<String>,
    /// See [`PoolSpec::target`].
    pub target: Option<String>,
    /// See [`PoolSpec::hold_threshold`].
    pub hold_threshold: Option<Duration>,
}

impl Labels {
    /// Describes a pool of `Connection`s.
    pub fn spec<Connection>(self, library: &'static str, min: usize, max: usize) -> PoolSpec {
        let Self { name, target, hold_threshold } = self;
        let runtime_bound = is_runtime_bound(type_name::<Connection>());
        let max = Some(max);
        PoolSpec {
            library,
            name,
            target,
            max,
            min,
            hold_threshold,
            runtime_bound,
            ..PoolSpec::default()
        }
    }
}
