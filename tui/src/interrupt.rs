//! Ctrl-C, `kill` or the end of `--duration`, as a request to finish.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use signal_hook::{
    consts::{SIGINT, TERM_SIGNALS},
    flag,
};

/// Notes termination signals, which then no longer end the process.
#[derive(Debug)]
pub(crate) struct Interrupt {
    signal: Arc<AtomicUsize>,
    deadline: Option<Instant>,
}

impl Interrupt {
    /// It also arrives by itself once `limit` has passed.
    pub(crate) fn catch(limit: Option<Duration>) -> io::Result<Self> {
        let asked = Arc::new(AtomicUsize::new(0));
        for &signal in TERM_SIGNALS {
            flag::register_usize(signal, Arc::clone(&asked), signal as usize)?;
        }
        Ok(Self {
            signal: asked,
            deadline: limit.and_then(|limit| Instant::now().checked_add(limit)),
        })
    }

    pub(crate) fn arrived(&self) -> bool {
        self.signal.load(Ordering::Relaxed) != 0
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Forgets a Ctrl-C, but no other signal.
    pub(crate) fn forget_ctrl_c(&self) {
        let _ =
            self.signal.compare_exchange(SIGINT as usize, 0, Ordering::Relaxed, Ordering::Relaxed);
    }
}
