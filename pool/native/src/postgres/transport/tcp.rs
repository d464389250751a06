//! Logging in over TCP, with a [`Tap`] between the driver and the socket or its TLS.
//!
//! The driver lets go of its socket only to a TLS connector. So unless TLS is required anyway, it
//! is told to start TLS at once, and the connector here does what the `sslmode` really asks for.

use std::{any::TypeId, error::Error, io};

use futures_util::future::BoxFuture;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::{
    Config, NoTls, Socket,
    config::{SslMode, SslNegotiation},
    tls::{ChannelBinding, MakeTlsConnect, TlsConnect, TlsStream},
};
use tokio_util::either::Either;

use super::{Link, cancel::Canceller, task::Io};
use crate::postgres::{
    error::Reply,
    wire::{StartupSettings, Tap, Wire},
};

/// The protocol's `SSLRequest`: its length, and its code.
const SSL_REQUEST: [u32; 2] = [8, 80_877_103];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::postgres) enum Encryption {
    Off,
    IfOffered,
    /// The driver negotiates it.
    On,
}

/// Any TLS connector, behind one type.
pub(in crate::postgres) trait Connector: Send + Sync {
    fn can_encrypt(&self) -> bool;

    /// Logs in at the one host that `config` names.
    fn connect(
        &self,
        config: Config,
        startup: StartupSettings,
        encryption: Encryption,
    ) -> BoxFuture<'static, Reply<Link>>;
}

impl<T> Connector for T
where
    T: MakeTlsConnect<Socket, Stream: Send, TlsConnect: Send> + Clone + Send + Sync + 'static,
    <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
{
    fn can_encrypt(&self) -> bool {
        TypeId::of::<T::TlsConnect>() != TypeId::of::<NoTls>()
    }

    fn connect(
        &self,
        config: Config,
        startup: StartupSettings,
        encryption: Encryption,
    ) -> BoxFuture<'static, Reply<Link>> {
        Box::pin(connect(self.clone(), config, startup, encryption))
    }
}

async fn connect<T>(
    tls: T,
    mut config: Config,
    startup: StartupSettings,
    encryption: Encryption,
) -> Reply<Link>
where
    T: MakeTlsConnect<Socket, Stream: Send, TlsConnect: Send> + Clone + Send + Sync + 'static,
    <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
{
    config.ssl_mode(SslMode::Require);
    if encryption != Encryption::On {
        config.ssl_negotiation(SslNegotiation::Direct);
    }
    let wire = Wire::default();
    let tapping = Tapping { tls: tls.clone(), encryption, login: Some((wire.clone(), startup)) };
    let (client, driver) = config.connect(tapping).await?;

    let token = client.cancel_token();
    let usable_token = (encryption == Encryption::On).then(|| token.clone());
    let canceller = Canceller::new(usable_token, move || {
        let tapping = Tapping { tls: tls.clone(), encryption, login: None };
        let token = token.clone();
        Box::pin(async move { drop(token.cancel_query(tapping).await) })
    });
    let (io, queue) = Io::spawn(driver);
    Ok(Link { client, io, queue, wire, canceller })
}

/// A TLS connector, or the maker of one, whose streams are tapped.
struct Tapping<T> {
    tls: T,
    encryption: Encryption,
    /// `None` for a request to cancel.
    login: Option<(Wire, StartupSettings)>,
}

impl<T> MakeTlsConnect<Socket> for Tapping<T>
where
    T: MakeTlsConnect<Socket, TlsConnect: Send + 'static>,
    <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
{
    type Stream = Tap<Either<Socket, T::Stream>>;
    type TlsConnect = Tapping<T::TlsConnect>;
    type Error = T::Error;

    fn make_tls_connect(&mut self, host: &str) -> Result<Self::TlsConnect, T::Error> {
        let tls = self.tls.make_tls_connect(host)?;
        Ok(Tapping { tls, encryption: self.encryption, login: self.login.clone() })
    }
}

impl<T: TlsConnect<Socket, Future: Send> + Send + 'static> TlsConnect<Socket> for Tapping<T> {
    type Stream = Tap<Either<Socket, T::Stream>>;
    type Error = Box<dyn Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Self::Stream, Self::Error>>;

    fn connect(self, mut socket: Socket) -> Self::Future {
        Box::pin(async move {
            let is_encrypted = match self.encryption {
                Encryption::Off => false,
                Encryption::IfOffered => {
                    socket.write_all(SSL_REQUEST.map(u32::to_be_bytes).as_flattened()).await?;
                    match socket.read_u8().await? {
                        b'S' => true,
                        b'N' => false,
                        _ => Err(io::Error::other("the server did not say whether it has TLS"))?,
                    }
                }
                Encryption::On => true,
            };
            let stream = if is_encrypted {
                Either::Right(self.tls.connect(socket).await.map_err(Into::into)?)
            } else {
                Either::Left(socket)
            };
            Ok(match self.login {
                Some((wire, startup)) => Tap::new(stream, wire, startup),
                None => Tap::lingering(stream),
            })
        })
    }
}

impl<S: TlsStream + Unpin> TlsStream for Tap<Either<Socket, S>> {
    fn channel_binding(&self) -> ChannelBinding {
        match &self.stream {
            Either::Left(_) => ChannelBinding::none(),
            Either::Right(tls) => tls.channel_binding(),
        }
    }
}
