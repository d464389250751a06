//! Ctrl-C and `kill` as a request to finish.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use signal_hook::{
    consts::{SIGINT, TERM_SIGNALS},
    flag,
};

/// Notes termination signals, which then no longer end the process.
#[derive(Debug)]
pub(crate) struct Interrupt(Arc<AtomicUsize>);

impl Interrupt {
    pub(crate) fn catch() -> io::Result<Self> {
        let asked = Arc::new(AtomicUsize::new(0));
        for &signal in TERM_SIGNALS {
            flag::register_usize(signal, Arc::clone(&asked), signal as usize)?;
        }
        Ok(Self(asked))
    }

    pub(crate) fn arrived(&self) -> bool {
        self.0.load(Ordering::Relaxed) != 0
    }

    /// Forgets a Ctrl-C, but no other signal.
    pub(crate) fn forget_ctrl_c(&self) {
        let _ = self.0.compare_exchange(SIGINT as usize, 0, Ordering::Relaxed, Ordering::Relaxed);
    }
}
