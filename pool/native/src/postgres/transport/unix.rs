//! Logging in over a Unix socket, where there is no TLS.

use std::{io, path::PathBuf};

use tokio::net::UnixStream;
use tokio_postgres::{Config, NoTls, config::TargetSessionAttrs};

use super::{Link, cancel::Canceller, task::Io};
use crate::postgres::{
    error::{Reply, driver_error},
    wire::{OURS, Tap, Wire},
};

pub(super) async fn connect(path: PathBuf, config: &Config) -> Reply<Link> {
    let stream = match UnixStream::connect(&path).await {
        Ok(stream) => stream,
        Err(error) => return Err(driver_error(error).await),
    };
    let wire = Wire::default();
    let (client, driver) = config.connect_raw(Tap::new(stream, wire.clone()), NoTls).await?;
    let io = Io::spawn(driver);

    let unwanted = match config.get_target_session_attrs() {
        TargetSessionAttrs::ReadWrite => Some(("on", "the database takes no writes")),
        TargetSessionAttrs::ReadOnly => Some(("off", "the database is not read-only")),
        _ => None,
    };
    if let Some((value, why)) = unwanted {
        let sql = format!("{OURS} SHOW transaction_read_only");
        if client.query_typed_one(&sql, &[]).await?.try_get::<_, &str>(0)? == value {
            return Err(driver_error(io::Error::new(io::ErrorKind::PermissionDenied, why)).await);
        }
    }

    let token = client.cancel_token();
    let canceller = Canceller::new(None, move || {
        let (path, token) = (path.clone(), token.clone());
        Box::pin(async move {
            if let Ok(stream) = UnixStream::connect(path).await {
                token.cancel_query_raw(stream, NoTls).await.ok();
            }
        })
    });
    Ok(Link { client, io, wire, canceller })
}
