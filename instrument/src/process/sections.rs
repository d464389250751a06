//! The stretches of work in which a thread may hold a lock.
//!
//! A forked child has only the thread that forked, so a lock that another held stays locked for
//! ever. Such work therefore runs in a section, and a fork waits until the sections are empty. An
//! exit asks the same counts whether foreign code is stuck.

use std::{
    cell::Cell,
    marker::PhantomData,
    sync::atomic::{
        AtomicBool, AtomicU64, AtomicUsize,
        Ordering::{Relaxed, SeqCst},
    },
    thread,
    time::Duration,
};

use crate::clock::Moment;

/// How long a section may go with no thread entering or leaving before it counts as stuck.
const PATIENCE: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_micros(50);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Section {
    /// Under a mutex of ours. It is short, and no other section begins inside it.
    Locked,
    /// In a call to an upstream pool or a runtime.
    Upstream,
    /// Reading debug information.
    Symbols,
    /// In the application's log or subscribers.
    Output,
}

const FOREIGN: [Section; 3] = [Section::Upstream, Section::Symbols, Section::Output];

struct Traffic {
    is_closed: AtomicBool,
    inside: AtomicUsize,
    last_move: AtomicU64,
}

static TRAFFIC: [Traffic; 4] = [const {
    Traffic {
        is_closed: AtomicBool::new(false),
        inside: AtomicUsize::new(0),
        last_move: AtomicU64::new(0),
    }
}; 4];

/// Set in a child whose parent forked in the middle of a look-up.
static ARE_SYMBOLS_TORN: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// How often this thread is inside each section.
    static DEPTHS: [Cell<usize>; 4] = const { [const { Cell::new(0) }; 4] };
    static IS_FORKING: Cell<bool> = const { Cell::new(false) };
}

/// A thread's stay in a section.
pub(crate) struct Stay(Section, PhantomData<*const ()>);

impl Section {
    /// Waits while another thread forks, unless that fork is waiting for this thread.
    pub(crate) fn enter(self) -> Stay {
        let traffic = self.traffic();
        let is_awaited = || match self {
            Self::Locked => self.depth() > 0,
            _ => FOREIGN.iter().any(|section| section.depth() > 0),
        };
        loop {
            // First, or one who sees us inside could take the last thread's time for ours.
            traffic.last_move.store(Moment::now().0, Relaxed);
            traffic.inside.fetch_add(1, SeqCst);
            if !traffic.is_closed.load(SeqCst) || is_awaited() || IS_FORKING.get() {
                break;
            }
            traffic.inside.fetch_sub(1, SeqCst);
            while traffic.is_closed.load(SeqCst) {
                thread::sleep(PAUSE);
            }
        }
        self.set_depth(self.depth() + 1);
        Stay(self, PhantomData)
    }

    /// Whether another thread is inside, and nothing has moved for a while.
    pub(crate) fn is_stuck(self) -> bool {
        let last_move = || Moment(self.traffic().last_move.load(Relaxed));
        self.has_others() && Moment::now().since(last_move()) >= PATIENCE
    }

    pub(crate) fn depth(self) -> usize {
        DEPTHS.with(|depths| depths[self as usize].get())
    }

    fn has_others(self) -> bool {
        self.traffic().inside.load(SeqCst) > self.depth()
    }

    fn set_depth(self, depth: usize) {
        DEPTHS.with(|depths| depths[self as usize].set(depth));
    }

    fn traffic(self) -> &'static Traffic {
        &TRAFFIC[self as usize]
    }
}

impl Drop for Stay {
    fn drop(&mut self) {
        self.0.set_depth(self.0.depth() - 1);
        self.0.traffic().last_move.store(Moment::now().0, Relaxed);
        self.0.traffic().inside.fetch_sub(1, SeqCst);
    }
}

/// False where the debug information's caches were copied half written.
pub(crate) fn can_read_symbols() -> bool {
    !ARE_SYMBOLS_TORN.load(Relaxed)
}

/// What [`close_all`] had to leave unfinished.
#[derive(Clone, Copy)]
#[cfg(unix)]
pub(super) struct Unfinished {
    symbols: bool,
}

/// Keeps other threads out, and waits for those inside. Foreign code goes first, as it may still
/// need our mutexes.
#[cfg(unix)]
pub(super) fn close_all() -> Unfinished {
    let close = |sections: &[Section]| {
        for section in sections {
            while section.traffic().is_closed.swap(true, SeqCst) {
                thread::sleep(PAUSE);
            }
        }
        let began = Moment::now();
        let is_awaited = |section: &Section| section.has_others() && !section.is_stuck();
        while sections.iter().any(is_awaited) && Moment::now().since(began) < PATIENCE * 2 {
            thread::sleep(PAUSE);
        }
    };
    close(&FOREIGN);
    close(&[Section::Locked]);
    IS_FORKING.set(true);
    Unfinished { symbols: Section::Symbols.has_others() }
}

#[cfg(unix)]
pub(super) fn reopen_all() {
    IS_FORKING.set(false);
    TRAFFIC.iter().rev().for_each(|traffic| traffic.is_closed.store(false, SeqCst));
}

/// In a child: the other threads are gone.
#[cfg(unix)]
pub(super) fn forget_others(unfinished: Unfinished) {
    ARE_SYMBOLS_TORN.fetch_or(unfinished.symbols, Relaxed);
    for section in FOREIGN.into_iter().chain([Section::Locked]) {
        section.traffic().inside.store(section.depth(), SeqCst);
    }
}
