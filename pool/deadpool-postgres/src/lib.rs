//! A drop-in for [deadpool_postgres] that says why the pool ran dry and which line is to blame.
//!
//! ```toml
//! deadpool-postgres = { package = "poolscope-deadpool-postgres", version = "0.1" }
//! ```
//!
//! deadpool still does the pooling. Checkouts are recorded in debug builds; the feature `always` or
//! `POOLSCOPE=on` records them in release builds too.
//!
//! ```
//! use poolscope_deadpool_postgres::{Config, Runtime, poolscope, tokio_postgres::NoTls};
//!
//! let url = Some("postgres://shop@127.0.0.1/orders".to_owned());
//! let pool = Config { url, ..Config::default() }.create_pool(Some(Runtime::Tokio1), NoTls)?;
//! assert_eq!(poolscope::snapshot().pools[0].name, "orders");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod generic_client;

pub use config::Config;
pub use deadpool_postgres::*;
pub use generic_client::GenericClient;
use poolscope_deadpool::managed;
pub use poolscope_deadpool::poolscope;

/// A pool of PostgreSQL clients, whose checkouts are recorded.
pub type Pool = managed::Pool<Manager>;
/// A handle that does not keep its [`Pool`] alive.
pub type WeakPool = managed::WeakPool<Manager>;
/// Builds a [`Pool`].
pub type PoolBuilder = managed::PoolBuilder<Manager>;
/// A client that goes back to its pool when dropped.
pub type Object = managed::Object<Manager>;
/// Another name for [`Object`].
pub type Client = Object;
