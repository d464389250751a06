//! The thread that looks at every pool ten times a second, and runs the rules.

mod exit;
mod round;
mod tracker;

use std::{
    panic::{self, AssertUnwindSafe},
    sync::{
        Once, OnceLock,
        mpsc::{self, Receiver, Sender, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use round::Watchdog;

use crate::{live, report, stack::Hurry};

const TICK: Duration = Duration::from_millis(100);
/// With very many holders and waiters, ticks grow apart so as to use a tenth of a core at most.
const REST_PER_WORK: u32 = 9;
const LONGEST_TICK: Duration = Duration::from_secs(1);
/// The longest that a flush or an exit waits. Only a first symbol look-up takes any real time.
const FLUSH_PATIENCE: Duration = Duration::from_secs(10);
const SYMBOLS_PATIENCE: Duration = Duration::from_secs(8);

/// Asks for a round now. The sender is dropped once its findings are delivered.
struct Request {
    done: SyncSender<()>,
}

static REQUESTS: OnceLock<Sender<Request>> = OnceLock::new();

/// Starts the watchdog, the live socket and the exit hook, once.
pub(crate) fn start() {
    static START: Once = Once::new();
    START.call_once(|| {
        let (requests, inbox) = mpsc::channel();
        crate::snapshot::note_start();
        report::announce_process();
        if spawn("poolscope-watch", move || run(&inbox)) {
            let _ = REQUESTS.set(requests);
        }
        live::serve();
        exit::install();
    });
}

/// Starts a thread of ours, or warns that it could not.
pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> bool {
    let spawned = thread::Builder::new().name(name.to_owned()).spawn(work);
    let warn = |error| report::warn_on_stderr(&format!("cannot start the thread {name}: {error}"));
    spawned.map_err(warn).is_ok()
}

/// Runs the rules now and delivers every finding, also the repeats that were being held back.
///
/// It blocks until then, for 10 s at most. A process that exits does this by itself.
pub fn flush() {
    let (done, delivered) = mpsc::sync_channel(0);
    if let Some(requests) = REQUESTS.get()
        && !report::is_delivering()
        && requests.send(Request { done }).is_ok()
    {
        let _hurry = Hurry::within(SYMBOLS_PATIENCE);
        let _ = delivered.recv_timeout(FLUSH_PATIENCE);
    }
}

fn run(inbox: &Receiver<Request>) {
    let (mut watchdog, mut rest) = (Watchdog::new(), TICK);
    loop {
        let requests: Vec<_> =
            inbox.recv_timeout(rest).into_iter().chain(inbox.try_iter()).collect();
        let began = Instant::now();
        // A panic in a pool's hook must not end the watch over the others.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| {
            if requests.is_empty() { watchdog.round(false) } else { watchdog.flush() }
        }));
        rest = (began.elapsed() * REST_PER_WORK).clamp(TICK, (rest * 2).min(LONGEST_TICK));
        for Request { done } in requests {
            report::after_delivery(done);
        }
    }
}
