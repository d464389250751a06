//! Pools for servers that Redis Sentinel finds, as in [`deadpool_redis::sentinel`].

pub use deadpool_redis::sentinel::*;
use deadpool_redis::{ConnectionInfo, redis};

use crate::{shadow, target};

shadow::pool!(redis::aio::MultiplexedConnection);

shadow::config! {
    for deadpool_redis::sentinel {
        urls: Option<Vec<String>>,
        #[serde(default)]
        server_type: SentinelServerType,
        #[serde(default = "default_master_name")]
        master_name: String,
        connections: Option<Vec<ConnectionInfo>>,
        node_connection_info: Option<SentinelNodeConnectionInfo>,
        pool: Option<PoolConfig>,
    }
}

#[cfg(feature = "serde")]
fn default_master_name() -> String {
    UpstreamConfig::default().master_name
}

impl Config {
    /// See [`deadpool_redis::sentinel::Config::builder`].
    pub fn builder(&self) -> Result<PoolBuilder, ConfigError> {
        let sentinels = target::servers(self.urls.as_deref(), self.connections.as_deref())?;
        let target = target::describe(&sentinels, Some(&self.master_name));
        let (master, nodes) = (self.master_name.clone(), self.node_connection_info.clone());
        let manager = Manager::new(sentinels, master, nodes, self.server_type)?;
        Ok(Pool::builder(manager).config(self.get_pool_config()).target(target))
    }

    /// See [`deadpool_redis::sentinel::Config::from_urls`].
    #[must_use]
    pub fn from_urls<T: Into<Vec<String>>>(
        urls: T,
        master_name: String,
        server_type: SentinelServerType,
    ) -> Self {
        UpstreamConfig::from_urls(urls, master_name, server_type).into()
    }

    /// See [`deadpool_redis::sentinel::Config::with_node_connection_info`].
    pub fn with_node_connection_info(
        self,
        node_connection_info: Option<SentinelNodeConnectionInfo>,
    ) -> Self {
        Self { node_connection_info, ..self }
    }
}
