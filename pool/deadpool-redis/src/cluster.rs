//! Pools for a Redis cluster, as in [`deadpool_redis::cluster`].

pub use deadpool_redis::cluster::*;
use deadpool_redis::{ConnectionInfo, redis};

use crate::{shadow, target};

shadow::pool!(ClusterConnection);

shadow::config! {
    for deadpool_redis::cluster {
        urls: Option<Vec<String>>,
        connections: Option<Vec<ConnectionInfo>>,
        pool: Option<PoolConfig>,
        #[serde(default)]
        read_from_replicas: bool,
    }
}

impl Connection {
    /// See [`deadpool_redis::cluster::Connection::id`].
    pub fn id(this: &Self) -> ObjectId {
        Object::id(&this.0)
    }

    /// See [`deadpool_redis::cluster::Connection::metrics`].
    pub fn metrics(this: &Self) -> &Metrics {
        Object::metrics(&this.0)
    }
}

impl Config {
    /// See [`deadpool_redis::cluster::Config::builder`].
    pub fn builder(&self) -> Result<PoolBuilder, ConfigError> {
        let nodes = target::servers(self.urls.as_deref(), self.connections.as_deref())?;
        let target = target::describe(&nodes, None);
        let manager = Manager::new(nodes, self.read_from_replicas)?;
        Ok(Pool::builder(manager).config(self.get_pool_config()).target(target))
    }

    /// See [`deadpool_redis::cluster::Config::from_urls`].
    #[must_use]
    pub fn from_urls<T: Into<Vec<String>>>(urls: T) -> Self {
        UpstreamConfig::from_urls(urls).into()
    }
}
