//! Logging in over a Unix socket, where there is no TLS.

use std::{io, path::Path};

use tokio::net::UnixStream;
use tokio_postgres::{Config, NoTls, config::SslMode};

use super::{Link, cancel::Canceller, task::Io};
use crate::postgres::{
    error::{Reply, driver_error},
    wire::{StartupSettings, Tap, Wire},
};

pub(super) async fn connect(
    folder: &Path,
    config: &Config,
    startup: StartupSettings,
) -> Reply<Link> {
    let path = folder.join(format!(".s.PGSQL.{}", config.get_ports().first().unwrap_or(&5432)));
    let stream = match UnixStream::connect(&path).await {
        Ok(stream) => stream,
        Err(error) => {
            let error = io::Error::new(error.kind(), format!("{}: {error}", path.display()));
            return Err(driver_error(error).await);
        }
    };
    let wire = Wire::default();
    let mut config = config.clone();
    config.ssl_mode(SslMode::Disable);
    let (client, driver) =
        config.connect_raw(Tap::new(stream, wire.clone(), startup), NoTls).await?;
    let (io, queue) = Io::spawn(driver);

    let token = client.cancel_token();
    let canceller = Canceller::new(None, move || {
        let (path, token) = (path.clone(), token.clone());
        Box::pin(async move {
            if let Ok(stream) = UnixStream::connect(path).await {
                token.cancel_query_raw(Tap::lingering(stream), NoTls).await.ok();
            }
        })
    });
    Ok(Link { client, io, queue, wire, canceller })
}
