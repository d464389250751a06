//! Logging in at the first host that will do.

use std::io;

use futures_util::future::BoxFuture;
use tokio_postgres::{
    Config, Socket,
    tls::{MakeTlsConnect, TlsConnect},
};

#[cfg(unix)]
use super::unix;
use super::{
    Link,
    hosts::{self, Address},
    tcp,
};
use crate::postgres::error::{Reply, driver_error};

/// Any TLS connector, behind one type.
pub(in crate::postgres) trait Transport: Send + Sync {
    /// Logs in at the one TCP host that `config` names.
    fn connect_tcp(&self, config: Config) -> BoxFuture<'static, Reply<Link>>;
}

impl<T> Transport for T
where
    T: MakeTlsConnect<Socket, Stream: Send, TlsConnect: Send> + Clone + Send + Sync + 'static,
    <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
{
    fn connect_tcp(&self, config: Config) -> BoxFuture<'static, Reply<Link>> {
        Box::pin(tcp::connect(self.clone(), config))
    }
}

/// Logs in at the first of `config`'s hosts that will do. The error is the last host's.
pub(in crate::postgres) async fn connect(
    transport: &dyn Transport,
    config: &Config,
) -> Reply<Link> {
    let mut failure = None;
    for address in hosts::addresses(config) {
        let attempt = match address {
            Address::Tcp(config) => transport.connect_tcp(*config).await,
            #[cfg(unix)]
            Address::Unix(path) => unix::connect(path, config).await,
        };
        match attempt {
            Ok(link) => return Ok(link),
            Err(error) => failure = Some(error),
        }
    }
    Err(match failure {
        Some(error) => error,
        None => {
            let message = "give a host, and as many of hostaddr and port as there are hosts";
            driver_error(io::Error::new(io::ErrorKind::InvalidInput, message)).await
        }
    })
}
