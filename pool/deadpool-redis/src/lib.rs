//! A drop-in for [deadpool_redis] that says why the pool ran dry and which line is to blame.
//!
//! ```toml
//! deadpool-redis = { package = "poolscope-deadpool-redis", version = "0.1" }
//! ```
//!
//! deadpool still does the pooling. Checkouts are recorded in debug builds; the feature `always` or
//! `POOLSCOPE=on` records them in release builds too.
//!
//! ```
//! use poolscope_deadpool_redis::{Config, Runtime, poolscope};
//!
//! let pool = Config::from_url("redis://127.0.0.1:6380/2").create_pool(Some(Runtime::Tokio1))?;
//! pool.set_name("sessions");
//! assert_eq!(poolscope::snapshot().pools[0].target.as_deref(), Some("127.0.0.1:6380/2"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "cluster")]
pub mod cluster;
#[cfg(feature = "sentinel")]
pub mod sentinel;
mod shadow;
mod target;

pub use deadpool_redis::*;
pub use poolscope_deadpool::poolscope;

shadow::pool!(redis::aio::MultiplexedConnection);

shadow::config! {
    for deadpool_redis {
        url: Option<String>,
        connection: Option<ConnectionInfo>,
        pool: Option<PoolConfig>,
    }
}

impl Config {
    /// See [`deadpool_redis::Config::builder`].
    pub fn builder(&self) -> Result<PoolBuilder, ConfigError> {
        let urls = self.url.as_ref().map(std::slice::from_ref);
        let servers = target::servers(urls, self.connection.as_ref().map(std::slice::from_ref))?;
        let target = target::describe(&servers, None);
        let server = servers.into_iter().next().expect("one URL or connection gives one server");
        Ok(Pool::builder(Manager::new(server)?).config(self.get_pool_config()).target(target))
    }

    /// See [`deadpool_redis::Config::from_url`].
    #[must_use]
    pub fn from_url<T: Into<String>>(url: T) -> Self {
        deadpool_redis::Config::from_url(url).into()
    }

    /// See [`deadpool_redis::Config::from_connection_info`].
    #[must_use]
    pub fn from_connection_info<T: Into<ConnectionInfo>>(connection_info: T) -> Self {
        deadpool_redis::Config::from_connection_info(connection_info).into()
    }
}
