//! A PostgreSQL pool's errors.

use std::{
    error::Error as _,
    io,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::io::{AsyncRead, ReadBuf};
use tokio_postgres::{
    Config, NoTls,
    config::SslMode,
    error::{Severity, SqlState},
};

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

/// Whether another attempt to connect may work.
pub(super) fn is_transient(error: &tokio_postgres::Error) -> bool {
    match error.code() {
        Some(&SqlState::PROTOCOL_VIOLATION) if is_refused_by_pgbouncer(error) => false,
        // Connection trouble, a lack of resources, or a server that is starting or stopping.
        Some(code) => matches!(code.code().get(..2), Some("08" | "53" | "57")),
        None => is_connection_lost(error) && !is_failed_handshake(error),
    }
}

pub(super) fn is_connection_lost(error: &tokio_postgres::Error) -> bool {
    match error.as_db_error() {
        Some(error) => {
            matches!(error.parsed_severity(), Some(Severity::Fatal | Severity::Panic))
                || *error.code() == SqlState::ADMIN_SHUTDOWN
        }
        None => {
            // A statement that cannot be encoded, such as one with a NUL, is `InvalidInput`.
            error.is_closed()
                || io_kind(error).is_some_and(|kind| kind != io::ErrorKind::InvalidInput)
        }
    }
}

/// PgBouncer has one code for all its errors, also for those that will not pass.
fn is_refused_by_pgbouncer(error: &tokio_postgres::Error) -> bool {
    let message = error.as_db_error().map_or("", |error| error.message());
    let lasting = ["authentication failed", "no such ", "SSL required", "unsupported startup"];
    lasting.iter().any(|words| message.contains(words))
}

fn io_kind(error: &tokio_postgres::Error) -> Option<io::ErrorKind> {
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
