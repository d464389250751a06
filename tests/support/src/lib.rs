//! Throwaway servers and helpers for poolscope's tests.
//!
//! Each server listens on a free loopback port, keeps its files in a temporary
//! folder and stops when dropped. A missing server is a panic, never a skip.

pub mod layers;
#[cfg(feature = "loom")]
pub mod stripes;

mod mariadb;
mod pgbouncer;
mod postgres;
mod proxy;
mod redis;
mod server;
mod system;
mod wait;

pub use mariadb::MariaDb;
pub use pgbouncer::PgBouncer;
pub use postgres::Postgres;
pub use proxy::Proxy;
pub use redis::Redis;
pub use server::{Server, free_port, program};
pub use wait::{PATIENCE, wait_for, wait_until};
