//! Lets viewers in, and serves one.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use super::{
    address::with_host,
    increments::{INTERIM, Sent},
};
use crate::{process::fork::ParentOnly, settings::environment::Listen, stack, watchdog};

const MAX_VIEWERS: usize = 16;
const MAX_GREETING: u64 = 1_024;
const GREETING_PATIENCE: Duration = Duration::from_secs(3);
/// A viewer that reads nothing for this long is dropped.
const WRITE_PATIENCE: Duration = Duration::from_secs(30);
const INTERVAL: Duration = Duration::from_millis(500);
/// Large snapshots are sent less often, so that a viewer costs a fifth of a core at most.
const REST_PER_WORK: u32 = 4;

pub(super) trait Stream: Read + Write + Send {
    fn set_timeouts(&self, read: Duration, write: Duration) -> io::Result<()>;
}

/// Makes a [`Stream`] of a socket that a forked child does not keep open.
macro_rules! stream {
    ($socket:ty) => {
        impl std::io::Read for ParentOnly<$socket> {
            fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
                self.0.read(bytes)
            }
        }

        impl std::io::Write for ParentOnly<$socket> {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.0.write(bytes)
            }

            fn flush(&mut self) -> io::Result<()> {
                self.0.flush()
            }
        }

        impl Stream for ParentOnly<$socket> {
            fn set_timeouts(&self, read: Duration, write: Duration) -> io::Result<()> {
                self.0.set_read_timeout(Some(read)).and(self.0.set_write_timeout(Some(write)))
            }
        }
    };
}

stream!(TcpStream);
#[cfg(unix)]
stream!(std::os::unix::net::UnixStream);

/// Blocks until someone connects. `None` for someone who is not welcome.
type Accept = Box<dyn Fn() -> io::Result<Option<Box<dyn Stream>>> + Send>;

pub(crate) struct Listener {
    accept: Accept,
    token: Option<&'static str>,
    /// Each viewer has a clone.
    seats: Arc<()>,
}

/// To be served on a thread of its own, so that a stalled one holds up nobody.
pub(crate) struct Viewer {
    stream: Box<dyn Stream>,
    token: Option<&'static str>,
    _seat: Arc<()>,
}

pub(crate) fn listen_on_tcp(Listen { address, token }: &'static Listen) -> io::Result<Listener> {
    let listener = ParentOnly::new(TcpListener::bind(with_host(address))?);
    let accept = move || Ok(Some(Box::new(ParentOnly::new(listener.get().accept()?.0)) as _));
    Ok(Listener::new(Box::new(accept), Some(token)))
}

impl Listener {
    pub(super) fn new(accept: Accept, token: Option<&'static str>) -> Self {
        Self { accept, token, seats: Arc::default() }
    }

    /// Blocks until there is one.
    pub(crate) fn next_viewer(&self) -> Viewer {
        loop {
            let mut stream = match (self.accept)() {
                Ok(Some(stream)) => stream,
                Ok(None) => continue,
                Err(_) => {
                    // Such as no descriptors left; trying again at once would spin.
                    thread::sleep(INTERVAL);
                    continue;
                }
            };
            if stream.set_timeouts(GREETING_PATIENCE, WRITE_PATIENCE).is_err() {
                continue;
            }
            if Arc::strong_count(&self.seats) <= MAX_VIEWERS {
                return Viewer { stream, token: self.token, _seat: self.seats.clone() };
            }
            let _ = refuse(&mut *stream, &format!("it has {MAX_VIEWERS} viewers already"));
        }
    }
}

impl Viewer {
    /// Blocks until it leaves.
    pub(crate) fn serve(mut self) {
        let _ = serve(&mut *self.stream, self.token);
    }
}

fn serve(stream: &mut dyn Stream, token: Option<&str>) -> io::Result<()> {
    let mut greeting = Vec::new();
    BufReader::new(Read::take(&mut *stream, MAX_GREETING)).read_until(b'\n', &mut greeting)?;
    // Discovery connects and leaves, which must not cost a snapshot.
    if !greeting.ends_with(b"\n") {
        return Ok(());
    }
    if token.is_some_and(|token| !is_same(token.as_bytes(), greeting.trim_ascii())) {
        return refuse(stream, "the token is wrong");
    }
    let (mut sent, mut rest) = (Sent::default(), INTERVAL);
    loop {
        let began = Instant::now();
        let (snapshot, is_named) = stack::with_patience(INTERVAL, watchdog::snapshot);
        if !is_named {
            // It does not count as sent, so the next brings the same stacks with their names.
            let fields = serde_json::to_vec(&snapshot)?;
            stream.write_all(&[INTERIM, &fields[1..], b"\n"].concat())?;
            continue;
        }
        let mut line = serde_json::to_vec(&sent.only_new(snapshot))?;
        line.push(b'\n');
        // The first look-up of symbols is slow, and must not earn a long rest.
        rest = (began.elapsed() * REST_PER_WORK).clamp(INTERVAL, rest * 2);
        stream.write_all(&line)?;
        // Winsock leaves a socket unusable once a read has timed out.
        if cfg!(windows) {
            thread::sleep(rest);
            continue;
        }
        // Rests in a read, so that a viewer who leaves frees its seat at once.
        stream.set_timeouts(rest, WRITE_PATIENCE)?;
        match stream.read(&mut [0]) {
            Ok(0) => return Ok(()),
            Ok(_) => thread::sleep(rest),
            // The rest is over, or the link is broken and the next write will say so.
            Err(_) => {}
        }
    }
}

fn refuse(stream: &mut dyn Stream, why: &str) -> io::Result<()> {
    stream.write_all(format!("{}\n", serde_json::json!({ "error": why })).as_bytes())
}

/// Takes the same time wherever the two differ.
fn is_same(token: &[u8], given: &[u8]) -> bool {
    let difference = token.iter().zip(given).fold(0, |sum, (a, b)| sum | (a ^ b));
    std::hint::black_box(difference) == 0 && token.len() == given.len()
}
