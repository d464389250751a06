//! The native pool, through its public API.

mod ageing;
mod bounds;
mod bridge;
mod certificates;
mod closing;
mod fake;
mod findings;
#[cfg(unix)]
mod home;
mod known_bugs;
mod layers;
mod matrix;
mod postgres;
mod postgres_cache;
mod postgres_copy;
mod postgres_faults;
mod postgres_helpers;
mod postgres_hosts;
mod postgres_links;
mod postgres_pooler;
#[cfg(unix)]
mod postgres_psql;
mod postgres_sessions;
mod postgres_tls;
mod runtimes;
mod settings;
mod sizes;
mod sqlite;
mod sqlite_sessions;
mod stress;
mod support;
#[cfg(unix)]
mod surroundings;
mod transaction_endings;
mod transaction_model;
mod waiting;
