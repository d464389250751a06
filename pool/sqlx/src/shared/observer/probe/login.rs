//! One login of our own, which is closed at once.

use std::{
    io,
    pin::pin,
    time::{Duration, Instant},
};

use sqlx_core::rt;
use upstream::{ConnectOptions, Connection, Database, Error};

use super::{super::ConnectOptionsOf, Answer, PATIENCE};

/// Time for a caller that tries again to take the room, and for the server to end its last try.
const PAUSE: Duration = Duration::from_millis(25);
/// How soon the login gives way once the application wants its slot.
const GLANCE: Duration = Duration::from_millis(2);

/// Logs in, and gives up as soon as `is_allowed` says no.
pub(super) fn run<DB: Database>(
    options: &ConnectOptionsOf<DB>,
    is_allowed: impl Fn() -> bool,
) -> Answer {
    std::thread::sleep(PAUSE);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_or(Answer::None, |runtime| runtime.block_on(log_in::<DB>(options, is_allowed)))
}

async fn log_in<DB: Database>(
    options: &ConnectOptionsOf<DB>,
    is_allowed: impl Fn() -> bool,
) -> Answer {
    let (mut connecting, began) = (pin!(options.connect()), Instant::now());
    while is_allowed() && began.elapsed() < PATIENCE {
        match rt::timeout(GLANCE, &mut connecting).await {
            Err(_) => {}
            Ok(Ok(connection)) => {
                let _ = rt::timeout(PATIENCE, connection.close()).await;
                return Answer::Taken;
            }
            Ok(Err(error)) if !is_hidden(&error) => return Answer::OpenError,
            // With the pool full by now, ours may have been the one too many.
            Ok(Err(_)) if !is_allowed() => break,
            Ok(Err(error)) => return Answer::Refused(format!("{error} (from a test connect)")),
        }
    }
    Answer::None
}

/// Whether sqlx retries after `error` and tells nobody.
fn is_hidden(error: &Error) -> bool {
    match error {
        Error::Io(error) => error.kind() == io::ErrorKind::ConnectionRefused,
        Error::Database(error) => error.is_transient_in_connect_phase(),
        _ => false,
    }
}

#[cfg(all(test, feature = "postgres"))]
mod tests {
    use std::{cell::Cell, net::TcpListener};

    use super::*;

    #[test]
    fn a_login_is_dropped_once_the_pool_has_no_room_for_it() {
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("postgres://{}/shop", silent.local_addr().unwrap());
        let glances = Cell::new(0);
        let has_room = || glances.replace(glances.get() + 1) == 0;
        assert!(matches!(run::<upstream::Postgres>(&url.parse().unwrap(), has_room), Answer::None));
        assert_eq!(glances.get(), 2);
    }
}
