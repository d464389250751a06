//! A connect that sends nothing, to see whether the server's socket refuses.

use std::{
    io,
    net::{TcpStream, ToSocketAddrs},
};

use super::{super::target::Address, Answer, PATIENCE, Step, sockets};

pub(super) fn run(address: &Address, step: Step) -> Answer {
    let outcome = match address {
        Address::Tcp { host, port } => {
            let host = host.trim_matches(['[', ']']);
            let Ok(addresses) = (host, *port).to_socket_addrs() else { return Answer::None };
            let addresses: Vec<_> = addresses.collect();
            if step == Step::KnockIfUnconnected && sockets::any_to(&addresses) {
                return Answer::None;
            }
            // As in sqlx, each is tried in turn and the last error counts.
            let untried = Err(io::ErrorKind::NotFound.into());
            addresses.iter().fold(untried, |outcome, address| {
                outcome.or_else(|_| TcpStream::connect_timeout(address, PATIENCE).map(drop))
            })
        }
        #[cfg(unix)]
        Address::Unix(path) if step == Step::Knock => {
            std::os::unix::net::UnixStream::connect(path).map(drop)
        }
        Address::Unix(_) | Address::Unknown => return Answer::None,
    };
    match outcome {
        Ok(()) => Answer::Taken,
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            Answer::Refused(upstream::Error::Io(error).to_string())
        }
        Err(_) => Answer::None,
    }
}
