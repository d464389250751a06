//! The native pool, through its public API.

mod ageing;
mod bounds;
mod bridge;
mod closing;
mod fake;
mod findings;
mod known_bugs;
mod layers;
mod matrix;
mod postgres;
mod postgres_faults;
mod postgres_helpers;
mod postgres_hosts;
mod postgres_links;
mod postgres_tls;
mod runtimes;
mod settings;
mod sizes;
mod sqlite;
mod stress;
mod support;
mod transaction_endings;
mod transaction_model;
mod waiting;
