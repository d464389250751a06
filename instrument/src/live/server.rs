//! Serves viewers, each on a thread of its own, so that a stalled one holds up nobody.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use super::increments::Sent;
use crate::{environment::Listen, report, watchdog};

const MAX_VIEWERS: usize = 16;
const MAX_GREETING: u64 = 1_024;
const GREETING_PATIENCE: Duration = Duration::from_secs(3);
/// A viewer that reads nothing for this long is dropped.
const WRITE_PATIENCE: Duration = Duration::from_secs(30);
const INTERVAL: Duration = Duration::from_millis(500);
/// Large snapshots are sent less often, so that a viewer costs a fifth of a core at most.
const REST_PER_WORK: u32 = 4;

pub(super) trait Stream: Read + Write + Send + 'static {
    fn set_timeouts(&self, read: Duration, write: Duration) -> io::Result<()>;
}

impl Stream for std::net::TcpStream {
    fn set_timeouts(&self, read: Duration, write: Duration) -> io::Result<()> {
        self.set_read_timeout(Some(read)).and(self.set_write_timeout(Some(write)))
    }
}

pub(super) fn listen_on_tcp(Listen { address, token }: &'static Listen) {
    match TcpListener::bind(super::with_host(address)) {
        Ok(listener) => drop(watchdog::spawn("poolscope-tcp", move || {
            accept(listener.incoming(), Some(token));
        })),
        Err(error) => {
            report::warn_on_stderr(&format!(
                "POOLSCOPE_LISTEN: cannot listen on {address:?}: {error}"
            ));
        }
    }
}

pub(super) fn accept(streams: impl Iterator<Item = io::Result<impl Stream>>, token: Option<&str>) {
    let viewers = &AtomicUsize::new(0);
    thread::scope(|scope| {
        for stream in streams {
            let Ok(mut stream) = stream else {
                // Such as no descriptors left; trying again at once would spin.
                thread::sleep(INTERVAL);
                continue;
            };
            if stream.set_timeouts(GREETING_PATIENCE, WRITE_PATIENCE).is_err() {
                continue;
            }
            if viewers.load(Relaxed) >= MAX_VIEWERS {
                let _ = refuse(&mut stream, &format!("it has {MAX_VIEWERS} viewers already"));
                continue;
            }
            let seat = Seat::take(viewers);
            let _ = thread::Builder::new().name("poolscope-viewer".into()).spawn_scoped(
                scope,
                move || {
                    let _seat = seat;
                    serve(stream, token)
                },
            );
        }
    });
}

struct Seat<'a>(&'a AtomicUsize);

impl<'a> Seat<'a> {
    fn take(viewers: &'a AtomicUsize) -> Self {
        viewers.fetch_add(1, Relaxed);
        Self(viewers)
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

fn serve(mut stream: impl Stream, token: Option<&str>) -> io::Result<()> {
    let mut greeting = Vec::new();
    BufReader::new((&mut stream).take(MAX_GREETING)).read_until(b'\n', &mut greeting)?;
    // Discovery connects and leaves, which must not cost a snapshot.
    if !greeting.ends_with(b"\n") {
        return Ok(());
    }
    if token.is_some_and(|token| !is_same(token.as_bytes(), greeting.trim_ascii())) {
        return refuse(&mut stream, "the token is wrong");
    }
    let (mut sent, mut rest) = (Sent::default(), INTERVAL);
    loop {
        let began = Instant::now();
        let mut line = serde_json::to_vec(&sent.only_new(crate::snapshot()))?;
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

fn refuse(stream: &mut impl Stream, why: &str) -> io::Result<()> {
    stream.write_all(format!("{}\n", serde_json::json!({ "error": why })).as_bytes())
}

/// Takes the same time wherever the two differ.
fn is_same(token: &[u8], given: &[u8]) -> bool {
    let difference = token.iter().zip(given).fold(0, |sum, (a, b)| sum | (a ^ b));
    std::hint::black_box(difference) == 0 && token.len() == given.len()
}
