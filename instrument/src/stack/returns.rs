//! The stack on which the first guard from each stack came back, kept until symbols are read.

use std::{collections::VecDeque, sync::atomic::Ordering::Relaxed};

use super::{blame, symbols, table::Stack, unwind};
use crate::process::Mutex;

const MAX_KEPT: usize = 1_024;
const LEARNT_AT_ONCE: usize = 64;

static RETURNS: Mutex<VecDeque<(&'static Stack, Vec<usize>)>> = Mutex::new(VecDeque::new());

#[cold]
pub(super) fn note(taken: &'static Stack) {
    if !std::thread::panicking() && !taken.has_returned.swap(true, Relaxed) {
        let here = unwind::addresses_from(0);
        let mut returns = RETURNS.lock();
        if returns.len() < MAX_KEPT {
            returns.push_back((taken, here));
        }
    }
}

/// Call it where symbols may be read.
pub(super) fn learn_from_some() {
    for _ in 0..LEARNT_AT_ONCE {
        let Some((taken, returned)) = RETURNS.lock().pop_front() else { return };
        blame::learn(&symbols::calls_at(&taken.addresses), &symbols::calls_at(&returned));
    }
}
