//! Waiting for findings to be delivered.

use std::{
    sync::mpsc::{self, RecvTimeoutError},
    time::{Duration, Instant},
};

use super::threads::{THREADS, Threads};
use crate::{
    process::{self, sections::Section},
    report::Progress,
    stack::Hurry,
};

/// The longest that a flush or an exit waits. Only a first symbol look-up takes any real time.
const PATIENCE: Duration = Duration::from_secs(10);
const SYMBOLS_PATIENCE: Duration = Duration::from_secs(8);
/// Standard error may be a full pipe.
const STDERR_PATIENCE: Duration = Duration::from_millis(500);
const STEP: Duration = Duration::from_millis(20);

/// Runs the rules now and delivers every finding, also the repeats that were being held back.
///
/// It blocks until then, for 10 s at most. A process that exits does this by itself, but gives the
/// log and each subscriber only a second for a finding.
pub fn flush() {
    let (receipt, progress) = mpsc::channel();
    if let Some(threads) = THREADS.get()
        && !is_in_output()
        && threads.requests.send(receipt).is_ok()
    {
        let (_hurry, deadline) = (Hurry::within(SYMBOLS_PATIENCE), Instant::now() + PATIENCE);
        let left = || deadline.saturating_duration_since(Instant::now());
        while progress.recv_timeout(left()) == Ok(Progress::Written) {}
    }
}

/// The same for a thread that will never let go of its locks, which foreign code may be waiting for.
pub(super) fn flush_for_good(threads: &Threads) {
    let (receipt, mut progress) = mpsc::channel();
    if threads.requests.send(receipt).is_err() {
        return;
    }
    let (_hurry, began) = (Hurry::within(SYMBOLS_PATIENCE), Instant::now());
    let (mut is_written, mut has_bypassed) = (false, false);
    while began.elapsed() < PATIENCE {
        match progress.recv_timeout(STEP) {
            Ok(Progress::Written) => is_written = true,
            Ok(Progress::Delivered) | Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {}
        }
        if is_written && (Section::Output.is_stuck() || is_in_output()) {
            return bypass_log(threads);
        }
        let is_upstream_stuck = Section::Upstream.is_stuck() || Section::Upstream.depth() > 0;
        if !is_written && !has_bypassed && is_upstream_stuck {
            let receipt;
            ((receipt, progress), has_bypassed) = (mpsc::channel(), true);
            threads.round_without_upstreams(receipt);
        }
    }
}

/// Whether this is the log or a subscriber, which would wait for itself.
fn is_in_output() -> bool {
    Section::Output.depth() > 0
}

fn bypass_log(threads: &Threads) {
    let Some(queue) = threads.queue() else { return };
    let (writing, written) = mpsc::channel::<()>();
    let _ = process::spawn("poolscope-exit", move || {
        queue.unlogged_to_stderr();
        drop(writing);
    });
    let _ = written.recv_timeout(STDERR_PATIENCE);
}
