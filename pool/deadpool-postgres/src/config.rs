//! Settings that build a recorded pool.

use std::{net::IpAddr, time::Duration};

use deadpool_postgres::{
    ChannelBinding, ConfigError, CreatePoolError, LoadBalanceHosts, Manager, ManagerConfig,
    PoolConfig, Runtime, SslMode, TargetSessionAttrs,
    tokio_postgres::{
        self, Socket,
        config::Host,
        tls::{MakeTlsConnect, TlsConnect},
    },
};

use crate::{Pool, PoolBuilder};

/// Declares [`Config`] with upstream's fields. The conversions stop compiling if those change.
macro_rules! config {
    ($($field:ident: $value:ty,)*) => {
        /// The same settings as [`deadpool_postgres::Config`].
        #[derive(Clone, Debug, Default)]
        #[cfg_attr(feature = "serde", derive(serde::Deserialize, serde::Serialize))]
        pub struct Config {$(
            #[doc = concat!("See [`deadpool_postgres::Config::", stringify!($field), "`].")]
            pub $field: Option<$value>,
        )*}

        impl From<Config> for deadpool_postgres::Config {
            fn from(config: Config) -> Self {
                Self { $($field: config.$field),* }
            }
        }

        impl From<deadpool_postgres::Config> for Config {
            fn from(config: deadpool_postgres::Config) -> Self {
                Self { $($field: config.$field),* }
            }
        }
    };
}

config! {
    url: String,
    user: String,
    password: String,
    dbname: String,
    options: String,
    application_name: String,
    ssl_mode: SslMode,
    host: String,
    hosts: Vec<String>,
    hostaddr: IpAddr,
    hostaddrs: Vec<IpAddr>,
    port: u16,
    ports: Vec<u16>,
    connect_timeout: Duration,
    keepalives: bool,
    keepalives_idle: Duration,
    target_session_attrs: TargetSessionAttrs,
    channel_binding: ChannelBinding,
    load_balance_hosts: LoadBalanceHosts,
    manager: ManagerConfig,
    pool: PoolConfig,
}

impl Config {
    /// The default settings.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// See [`deadpool_postgres::Config::create_pool`].
    #[track_caller]
    pub fn create_pool<T>(&self, runtime: Option<Runtime>, tls: T) -> Result<Pool, CreatePoolError>
    where
        T: MakeTlsConnect<Socket> + Clone + Sync + Send + 'static,
        T::Stream: Sync + Send,
        T::TlsConnect: Sync + Send + TlsConnect<Socket, Future: Send>,
    {
        let builder = self.builder(tls).map_err(CreatePoolError::Config)?;
        let builder = runtime.into_iter().fold(builder, PoolBuilder::runtime);
        builder.build().map_err(CreatePoolError::Build)
    }

    /// See [`deadpool_postgres::Config::builder`].
    pub fn builder<T>(&self, tls: T) -> Result<PoolBuilder, ConfigError>
    where
        T: MakeTlsConnect<Socket> + Clone + Sync + Send + 'static,
        T::Stream: Sync + Send,
        T::TlsConnect: Sync + Send + TlsConnect<Socket, Future: Send>,
    {
        let server = self.get_pg_config()?;
        let target = target(&server);
        let manager = Manager::from_config(server, tls, self.get_manager_config());
        Ok(Pool::builder(manager).config(self.get_pool_config()).target(target))
    }

    /// See [`deadpool_postgres::Config::get_pg_config`].
    pub fn get_pg_config(&self) -> Result<tokio_postgres::Config, ConfigError> {
        self.upstream().get_pg_config()
    }

    /// See [`deadpool_postgres::Config::get_manager_config`].
    #[must_use]
    pub fn get_manager_config(&self) -> ManagerConfig {
        self.upstream().get_manager_config()
    }

    /// See [`deadpool_postgres::Config::get_pool_config`].
    #[must_use]
    pub fn get_pool_config(&self) -> PoolConfig {
        self.upstream().get_pool_config()
    }

    fn upstream(&self) -> deadpool_postgres::Config {
        self.clone().into()
    }
}

/// The first server and the database, as `host:port/database`.
fn target(server: &tokio_postgres::Config) -> Option<String> {
    let host = match (server.get_hostaddrs().first(), server.get_hosts().first()?) {
        (Some(IpAddr::V6(address)), _) => format!("[{address}]"),
        (Some(address), _) => address.to_string(),
        (None, Host::Tcp(host)) if host.contains(':') => format!("[{host}]"),
        (None, Host::Tcp(host)) => host.clone(),
        #[cfg(unix)]
        (None, Host::Unix(folder)) => folder.display().to_string(),
    };
    let port = server.get_ports().first().copied().unwrap_or(5432);
    // The server takes the user's name for a missing database name.
    let database = server.get_dbname().or(server.get_user()).unwrap_or_default();
    poolscope_deadpool::poolscope::text::target::server(Some(&host), Some(port), Some(database))
}
