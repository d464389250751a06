//! Our threads. None uses the application's runtime, so they work while it is frozen.

use std::{
    panic::{self, AssertUnwindSafe},
    sync::{
        Mutex, OnceLock, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use crate::{
    clock::Moment,
    live::{self, Listener, Viewer},
    process::{self, PerProcess, spawn_or_warn, stderr},
    report::{Queue, Receipt},
    settings::environment::{self, Listen},
    stack::Resolver,
    watchdog::{self, Watchdog, registry},
};

const TICK: Duration = Duration::from_millis(100);
/// With very many holders and waiters, ticks grow apart so as to use a tenth of a core at most.
const REST_PER_WORK: u32 = 9;
const LONGEST_TICK: Duration = Duration::from_secs(1);
const REBIND_INTERVAL: Duration = Duration::from_secs(1);

/// Set once this process has started them.
pub(super) static THREADS: PerProcess<Threads> = PerProcess::new();

/// Whether a process is the one that built the first pool.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Birth {
    First,
    Forked,
}

pub(super) struct Threads {
    /// Holds from before this are a parent's.
    pub(super) started: Moment,
    /// Each asks for a round now.
    pub(super) requests: Sender<Receipt>,
    shared: &'static Rounds,
}

/// What a round needs, on whichever thread it runs.
struct Rounds {
    /// Held for a whole round. A forked child has its own.
    watchdog: Mutex<Watchdog>,
    /// Made with the first finding.
    queue: OnceLock<Queue>,
}

impl Threads {
    pub(super) fn start(birth: Birth) -> Self {
        let (started, (requests, inbox)) = (Moment::now(), mpsc::channel());
        let shared = Rounds { watchdog: Mutex::new(Watchdog::new()), queue: OnceLock::new() };
        let shared = &*Box::leak(Box::new(shared));
        let resolver = Resolver::install(watchdog::keep_sampling);
        spawn_or_warn("poolscope-symbols", || resolver.run(registry::is_empty));
        spawn_or_warn("poolscope-watch", move || shared.watch(&inbox));
        #[cfg(unix)]
        if let Some(listener) = live::listen() {
            spawn_or_warn("poolscope-live", move || admit_viewers(&listener));
        }
        if let Some(listen) = &environment::get().listen {
            listen_on_tcp(listen, birth);
        }
        Self { started, requests, shared }
    }

    /// A round on a new thread, which asks no upstream pool: the watchdog's is stuck in one.
    pub(super) fn round_without_upstreams(&self, receipt: Receipt) {
        let shared = self.shared;
        spawn_or_warn("poolscope-exit", move || shared.round(vec![receipt]));
    }

    pub(super) fn queue(&self) -> Option<&'static Queue> {
        self.shared.queue.get()
    }
}

impl Rounds {
    fn watch(&self, inbox: &Receiver<Receipt>) {
        let mut rest = TICK;
        loop {
            let receipts = inbox.recv_timeout(rest).into_iter().chain(inbox.try_iter()).collect();
            let began = Instant::now();
            // A panic in a pool's hook must not end the watch over the others.
            let _ = panic::catch_unwind(watchdog::ask_upstreams);
            self.round(receipts);
            rest = (began.elapsed() * REST_PER_WORK).clamp(TICK, (rest * 2).min(LONGEST_TICK));
        }
    }

    /// With someone waiting for it, nothing is held back.
    fn round(&self, receipts: Vec<Receipt>) {
        let mut watchdog = self.watchdog.lock().unwrap_or_else(PoisonError::into_inner);
        let deliver = &mut |report| self.queue.get_or_init(start_outputs).add(report);
        let _ = panic::catch_unwind(AssertUnwindSafe(|| {
            if receipts.is_empty() { watchdog.round(deliver) } else { watchdog.flush(deliver) }
        }));
        if let Some(queue) = self.queue.get() {
            receipts.into_iter().for_each(|receipt| queue.confirm(receipt));
        }
    }
}

fn start_outputs() -> Queue {
    let (queue, write_files, tell_application) = Queue::new();
    spawn_or_warn("poolscope-report", write_files);
    spawn_or_warn("poolscope-log", tell_application);
    queue
}

fn listen_on_tcp(listen: &'static Listen, birth: Birth) {
    let mut bound = live::listen_on_tcp(listen);
    if let (Err(error), Birth::First) = (&bound, birth) {
        let address = &listen.address;
        return stderr::warn(&format!("POOLSCOPE_LISTEN: cannot listen on {address:?}: {error}"));
    }
    // A child gets the port once its parent has gone, as a daemon's soon does.
    spawn_or_warn("poolscope-tcp", move || {
        loop {
            match bound {
                Ok(listener) => return admit_viewers(&listener),
                Err(_) => thread::sleep(REBIND_INTERVAL),
            }
            bound = live::listen_on_tcp(listen);
        }
    });
}

fn admit_viewers(listener: &Listener) {
    loop {
        let viewer = listener.next_viewer();
        let _ = process::spawn("poolscope-viewer", || Viewer::serve(viewer));
    }
}
