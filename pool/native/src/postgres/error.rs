//! A PostgreSQL pool's errors.

use std::{
    error::Error as _,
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

/// An error that no further attempt will change.
pub(super) async fn refusal(why: &str) -> tokio_postgres::Error {
    driver_error(io::Error::new(io::ErrorKind::InvalidInput, why)).await
}

pub(super) fn io_kind(error: &tokio_postgres::Error) -> Option<io::ErrorKind> {
    Some(error.source()?.downcast_ref::<io::Error>()?.kind())
}

/// Whether either side did not accept the other's TLS. In TLS 1.3 the server says so only later.
pub(super) fn is_failed_handshake(error: &tokio_postgres::Error) -> bool {
    io_kind(error) == Some(io::ErrorKind::InvalidData)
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
