//! Asking the server to stop a session's statement, for the pool and for a holder.
//!
//! A token of the driver's repeats how the driver was told to connect, which on a tapped stream
//! works only where TLS is required. Nor can one be built. So elsewhere a holder who asks for one
//! gets the token of a login at a loopback port of ours, which passes its requests on.

use std::{
    hash::{BuildHasher, RandomState},
    io,
    net::Ipv4Addr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures_util::future::BoxFuture;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};
use tokio_postgres::{CancelToken, Config, NoTls, config::SslMode};

use super::task::Io;
use crate::runtime;

/// How long one visit to the relay may take.
const VISIT: Duration = Duration::from_secs(10);

/// The start of the protocol's `CancelRequest`, before the session's key.
const CANCEL_REQUEST: [u8; 4] = 80_877_102_u32.to_be_bytes();

pub(in crate::postgres) type Cancel = Arc<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>;

pub(in crate::postgres) struct Canceller {
    cancel: Cancel,
    /// With the relay's task, if it needs one.
    token: OnceLock<(CancelToken, Option<Io>)>,
}

impl Canceller {
    /// `token`: the driver's, if it works as it is.
    pub(super) fn new(
        token: Option<CancelToken>,
        cancel: impl Fn() -> BoxFuture<'static, ()> + Send + Sync + 'static,
    ) -> Self {
        let token = token.map_or_else(OnceLock::new, |token| (token, None).into());
        Self { cancel: Arc::new(cancel), token }
    }

    /// For TLS that the holder has no connector for, and so could not use the driver's token with.
    pub(super) fn always_relay(&mut self) {
        self.token.take();
    }

    /// Sends the request. The server does not say whether it had any effect.
    pub(in crate::postgres) fn cancel(&self) -> BoxFuture<'static, ()> {
        (self.cancel)()
    }

    /// Does what [`Self::cancel`] does, from anywhere.
    pub(in crate::postgres) fn handle(&self) -> Cancel {
        self.cancel.clone()
    }

    /// A token that works while this lives. `None` if the relay cannot be started.
    pub(in crate::postgres) fn token(&self) -> Option<CancelToken> {
        if self.token.get().is_none() {
            let (token, task) = runtime::block_on(start_relay(self.cancel.clone())).ok()?;
            self.token.get_or_init(|| (token, Some(task)));
        }
        self.token.get().map(|(token, _)| token.clone())
    }
}

async fn start_relay(cancel: Cancel) -> io::Result<(CancelToken, Io)> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let mut config = Config::new();
    config.hostaddr(Ipv4Addr::LOCALHOST.into()).port(listener.local_addr()?.port());
    let task = Io(tokio::spawn(relay(listener, cancel)));
    let login = config.user("poolscope").ssl_mode(SslMode::Disable).connect(NoTls);
    let (client, _) = tokio::time::timeout(VISIT, login).await?.map_err(io::Error::other)?;
    Ok((client.cancel_token(), task))
}

/// Gives a secret key to its first visitor, and cancels for each later one who shows it.
async fn relay(listener: TcpListener, cancel: Cancel) {
    let key = RandomState::new().hash_one(()).to_be_bytes();
    let Ok((mut login, _)) = listener.accept().await else { return };
    // AuthenticationOk, BackendKeyData and ReadyForQuery.
    let welcome = [b"R\0\0\0\x08\0\0\0\0K\0\0\0\x0c", &key[..], b"Z\0\0\0\x05I"].concat();
    let greet = async {
        login.write_all(&welcome).await?;
        tokio::io::copy(&mut login, &mut tokio::io::sink()).await
    };
    tokio::time::timeout(VISIT, greet).await.ok();
    drop(login);

    let serve = async |mut visitor: TcpStream| {
        let mut request = [0; 16];
        let is_whole = visitor.read_exact(&mut request).await.is_ok();
        if is_whole && request[4..8] == CANCEL_REQUEST && request[8..] == key {
            cancel().await;
        }
    };
    while let Ok((visitor, _)) = listener.accept().await {
        tokio::time::timeout(VISIT, serve(visitor)).await.ok();
    }
}
