//! Connecting with any kind of TLS, behind one type.

use futures_util::{FutureExt, future::BoxFuture};
use tokio::task::JoinHandle;
use tokio_postgres::{
    CancelToken, Client, Config, Socket,
    tls::{MakeTlsConnect, TlsConnect},
};

use super::Reply;

pub(super) trait Transport: Send + Sync {
    /// A client, and the task that does its I/O.
    fn connect<'a>(&self, config: &'a Config) -> BoxFuture<'a, Reply<(Client, Io)>>;

    /// Asks the server to stop the session's running statement.
    fn cancel(&self, token: CancelToken) -> BoxFuture<'static, ()>;
}

/// A connection's I/O task. Dropping this cuts the link, which a silent server cannot delay.
pub(super) struct Io(pub(super) JoinHandle<()>);

impl Drop for Io {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl<T> Transport for T
where
    T: MakeTlsConnect<Socket, Stream: Send, TlsConnect: Send> + Clone + Send + Sync + 'static,
    <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
{
    fn connect<'a>(&self, config: &'a Config) -> BoxFuture<'a, Reply<(Client, Io)>> {
        let tls = self.clone();
        Box::pin(async move {
            let (client, io) = config.connect(tls).await?;
            // Its error reaches the client, as a closed connection.
            Ok((client, Io(tokio::spawn(io.map(drop)))))
        })
    }

    fn cancel(&self, token: CancelToken) -> BoxFuture<'static, ()> {
        let tls = self.clone();
        Box::pin(async move { drop(token.cancel_query(tls).await) })
    }
}
