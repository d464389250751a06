//! The viewer's end of the live socket.

use std::{
    fmt,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    time::Duration,
};

use super::{
    address::{Application, with_host},
    increments::INTERIM,
};
use crate::text::printable;

const MAX_LINE: u64 = 256 << 20;
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);

/// Why an application cannot be watched.
#[derive(Debug, thiserror::Error)]
pub enum LiveError {
    /// Nothing answers there.
    #[error("cannot connect to {}: {source}", printable(address))]
    Connect {
        /// The socket's path or address.
        address: String,
        /// What the system said.
        source: io::Error,
    },
    /// The application turned the viewer away.
    #[error("the application refused: {}", printable(.0))]
    Refused(String),
    /// What answers does not send snapshots.
    #[error("what answers there is not a poolscope application")]
    NotPoolscope,
    /// A snapshot is over the limit.
    #[error("a snapshot is larger than {} MB", MAX_LINE >> 20)]
    TooLarge,
    /// The link failed.
    #[error("lost the application: {0}")]
    Lost(#[from] io::Error),
}

/// A connection to one application.
pub struct Client {
    stream: BufReader<Box<dyn Read + Send>>,
    wants_interim: bool,
}

impl Client {
    /// Connects to an application of this user's.
    pub fn connect(application: &Application) -> Result<Self, LiveError> {
        #[cfg(unix)]
        let stream = super::unix::connect(&application.socket);
        #[cfg(not(unix))]
        let stream = Err::<TcpStream, _>(io::ErrorKind::Unsupported.into());
        Self::greet(stream, "", &application.socket.to_string_lossy())
    }

    /// Connects to a `POOLSCOPE_LISTEN` address. A wrong token shows at the first line.
    pub fn connect_tcp(address: &str, token: &str) -> Result<Self, LiveError> {
        let stream = with_host(address).to_socket_addrs().and_then(|candidates| {
            let mut last = Err(io::ErrorKind::AddrNotAvailable.into());
            for candidate in candidates {
                last = last.or_else(|_| TcpStream::connect_timeout(&candidate, CONNECT_PATIENCE));
            }
            last
        });
        Self::greet(stream, token.trim(), address)
    }

    fn greet(
        stream: io::Result<impl Read + Write + Send + 'static>,
        token: &str,
        address: &str,
    ) -> Result<Self, LiveError> {
        let mut stream =
            stream.map_err(|source| LiveError::Connect { address: address.into(), source })?;
        // An application that refuses may have hung up already; its reason is still there to read.
        let _ = stream.write_all(format!("{token}\n").as_bytes());
        let stream = BufReader::with_capacity(64 << 10, Box::new(stream) as _);
        Ok(Self { stream, wants_interim: false })
    }

    /// Also gives the snapshots that come while the application reads its symbols. Their counts
    /// are right, but a stack may be one line, and that line a library's.
    #[must_use]
    pub fn with_interim_snapshots(self) -> Self {
        Self { wants_interim: true, ..self }
    }

    /// Blocks until the next snapshot, as JSON without its line break. `None` once the application is gone.
    pub fn next_line(&mut self) -> Result<Option<String>, LiveError> {
        loop {
            match self.read_line()? {
                Some(line) if !self.wants_interim && line.as_bytes().starts_with(INTERIM) => {}
                line => return Ok(line),
            }
        }
    }

    fn read_line(&mut self) -> Result<Option<String>, LiveError> {
        let mut line = Vec::new();
        let read =
            self.stream.fill_buf().map(|start| start.first().copied()).and_then(
                |first| match first {
                    Some(b'{') => {
                        (&mut self.stream).take(MAX_LINE).read_until(b'\n', &mut line).map(|_| true)
                    }
                    other => Ok(other.is_none()),
                },
            );
        match read {
            Ok(true) => {}
            Ok(false) => return Err(LiveError::NotPoolscope),
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => return Ok(None),
            Err(error) => return Err(error.into()),
        }
        if line.pop_if(|last| *last == b'\n').is_none() {
            return if line.len() as u64 == MAX_LINE { Err(LiveError::TooLarge) } else { Ok(None) };
        }
        if line.starts_with(br#"{"error":"#) {
            let refusal: serde_json::Value = serde_json::from_slice(&line).unwrap_or_default();
            return Err(LiveError::Refused(refusal["error"].as_str().unwrap_or_default().into()));
        }
        String::from_utf8(line).map(Some).map_err(|_| LiveError::NotPoolscope)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
