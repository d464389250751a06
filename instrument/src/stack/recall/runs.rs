//! The trie's nodes, side by side so that a look-up touches few cache lines and pages.

use std::{
    cell::UnsafeCell,
    iter,
    mem::MaybeUninit,
    ptr,
    sync::atomic::{
        AtomicBool, AtomicU16,
        Ordering::{Acquire, Relaxed, Release},
    },
};

use super::slots::Check;
use crate::{process::Mutex, stack::table::Stack};

/// With zero for none, a run's number fits a [`Link`].
pub(super) const MAX_RUNS: usize = u16::MAX as usize;
/// Over all runs: 12 MB.
const MAX_CHECKS: usize = 1 << 20;

/// A location and a depth, or a run's number with a failed check's offset, and the value found.
#[derive(Clone, Copy)]
pub(super) struct Key(pub(super) usize, pub(super) usize);

/// Never changed once it is linked.
#[repr(C, align(64))]
pub(super) struct Run {
    pub(super) key: Key,
    /// `None` if it has a frame that checks cannot pin down.
    pub(super) stack: Option<&'static Stack>,
    pub(super) number: u16,
    /// The first checks, and an end that leads to the others.
    pub(super) checks: [Check; 3],
}

struct Runs([UnsafeCell<MaybeUninit<Run>>; MAX_RUNS + 1]);

// SAFETY: a run is written once, by the only `Writer`, before a release store links it.
unsafe impl Sync for Runs {}

/// Pages that no run has reached take no memory.
static RUNS: Runs = Runs([const { UnsafeCell::new(MaybeUninit::uninit()) }; MAX_RUNS + 1]);

/// A place for a reference to a run, which is read without a lock.
pub(super) struct Link(AtomicU16);

impl Link {
    pub(super) const fn empty() -> Self {
        Self(AtomicU16::new(0))
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&'static Run> {
        match self.0.load(Acquire) {
            0 => None,
            // SAFETY: only `Writer::add` stores a number, after it has written that run.
            number => Some(unsafe { (*RUNS.0[number as usize].get()).assume_init_ref() }),
        }
    }
}

/// The right to add runs.
pub(super) struct Writer {
    runs: u16,
    checks: usize,
}

pub(super) static WRITER: Mutex<Writer> = Mutex::new(Writer { runs: 0, checks: 0 });

/// Set by the writer, and read without its lock by every capture that finds no run.
static IS_FULL: AtomicBool = AtomicBool::new(false);

pub(super) fn has_room() -> bool {
    !IS_FULL.load(Relaxed)
}

impl Writer {
    /// Adds a run if there is room. It shares the last of `checks` with `like`, where they agree.
    pub(super) fn add(
        &mut self,
        link: &Link,
        key: Key,
        mut checks: &[Check],
        like: Option<&Run>,
        stack: Option<&'static Stack>,
    ) {
        if !has_room() {
            return;
        }
        let mut next = ptr::null();
        for theirs in like.map(Run::all_checks).unwrap_or_default().into_iter().rev() {
            let Some(shorter) = checks.strip_suffix(&[*theirs]) else { break };
            (checks, next) = (shorter, theirs);
        }
        let (first, others) = checks.split_at(checks.len().min(2));
        if !others.is_empty() {
            self.checks += others.len() + 1;
            next = [others, &[Check::end(next)]].concat().leak().as_ptr();
        }
        let mut checks = [Check::end(next); 3];
        checks[..first.len()].copy_from_slice(first);

        self.runs += 1;
        let run = Run { key, stack, number: self.runs, checks };
        // SAFETY: no link has this number yet, and there is no other writer.
        unsafe { RUNS.0[usize::from(self.runs)].get().write(MaybeUninit::new(run)) };
        link.0.store(self.runs, Release);
        IS_FULL.store(usize::from(self.runs) == MAX_RUNS || self.checks >= MAX_CHECKS, Relaxed);
    }
}

impl Run {
    fn all_checks(&self) -> Vec<&Check> {
        let mut at = self.checks.as_ptr();
        // SAFETY: lists are never freed, and each has an end that is null or leads into another.
        let next = || unsafe {
            while let Some(next) = at.as_ref()?.next() {
                at = next;
            }
            let check = &*at;
            at = at.add(1);
            Some(check)
        };
        iter::from_fn(next).collect()
    }
}
