//! A PostgreSQL pool's errors.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::io::{AsyncRead, ReadBuf};
use tokio_postgres::{Config, NoTls, config::SslMode};

use crate::ConfigError;

/// The error of a PostgreSQL pool.
pub type Error = crate::Error<tokio_postgres::Error>;

pub(super) type Reply<T> = Result<T, tokio_postgres::Error>;

// For the errors of any manager, this would overlap with the conversion from the manager's own.
impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Config(error)
    }
}

/// The driver's error type has no constructor, so the driver is made to read this one.
pub(super) async fn driver_error(error: io::Error) -> tokio_postgres::Error {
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
