//! Reaching a server, with any kind of TLS, on a stream that the pool can follow.

mod cancel;
mod hosts;
mod tcp;
#[cfg(unix)]
mod unix;

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use futures_util::{FutureExt, future::BoxFuture};
use tokio::{
    io::{AsyncRead, ReadBuf},
    task::JoinHandle,
};
use tokio_postgres::{
    Client, Config, NoTls, Socket,
    config::SslMode,
    tls::{MakeTlsConnect, TlsConnect},
};

pub(super) use self::cancel::Canceller;
use self::hosts::Address;
use super::{Reply, wire::Wire};

/// A session that is logged in.
pub(super) struct Link {
    pub(super) client: Client,
    pub(super) io: Io,
    pub(super) wire: Wire,
    pub(super) canceller: Canceller,
}

/// A connection's I/O task. Dropping this cuts the link, which a silent server cannot delay.
pub(super) struct Io(pub(super) JoinHandle<()>);

impl Io {
    /// The driver's error reaches the client, as a closed connection.
    fn spawn(driver: impl Future<Output = Reply<()>> + Send + 'static) -> Self {
        Self(tokio::spawn(driver.map(drop)))
    }
}

impl Drop for Io {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Any TLS connector, behind one type.
pub(super) trait Transport: Send + Sync {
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
pub(super) async fn connect(transport: &dyn Transport, config: &Config) -> Reply<Link> {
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

/// The driver's error type has no constructor, so the driver is made to read this one.
async fn driver_error(error: io::Error) -> tokio_postgres::Error {
    struct Failing(Option<io::Error>);

    impl AsyncRead for Failing {
        fn poll_read(
            mut self: Pin<&mut Self>,
            _: &mut Context<'_>,
            _: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            Poll::Ready(self.0.take().map_or(Ok(()), Err))
        }
    }

    let stream = tokio::io::join(Failing(Some(error)), tokio::io::sink());
    let login = Config::new().user("").ssl_mode(SslMode::Disable).connect_raw(stream, NoTls).await;
    login.err().expect("nobody logs in without an answer")
}
