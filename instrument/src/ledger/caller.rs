//! Who asks for a connection, from where and when.

use std::{
    cell::Cell,
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::Waker,
};

use super::made::Made;
use crate::{
    clock::Moment,
    host::{
        self, Task,
        heartbeat::{self, RuntimeId},
        tasks,
    },
    model::{Owner, Span, TraceContext},
    process,
    stack::{Location, Origin},
};

static TRACE_SOURCE: OnceLock<fn() -> Option<TraceContext>> = OnceLock::new();

/// Sets where checkouts get their distributed trace's ids. Only the first call has an effect.
///
/// `source` runs on every checkout, in the caller's task, so it must be quick. Call this before an
/// exporter starts. The ids are also a finding's `evidence.trace`, with or without an exporter.
pub fn set_trace_source(source: fn() -> Option<TraceContext>) {
    let _ = TRACE_SOURCE.set(source);
}

/// How a caller asks.
#[derive(Debug, Clone, Copy)]
pub enum AcquireMode<'a> {
    /// From a future's `poll`.
    Polling(&'a Waker),
    /// Blocking its thread.
    Blocking,
    /// Without waiting at all.
    Trying,
}

/// An [`AcquireMode`] as it is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum AcquireKind {
    /// The waker's data, which tells apart the futures of one task in a `FuturesUnordered`.
    Waker(usize),
    Blocking,
    Trying,
}

impl AcquireKind {
    /// Whether two acquires by one owner could be steps of the same future.
    pub(crate) fn continues(self, other: Self) -> bool {
        match (self, other) {
            (Self::Waker(one), Self::Waker(other)) => one == other,
            _ => true,
        }
    }
}

/// An [`Owner`] in one word that is never zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct OwnerId(pub(crate) u64);

impl OwnerId {
    const THREAD: u64 = 1 << 63;
    /// Marks a task that is known only by its waker, as its executor tells no ids.
    const GUESSED: u64 = 1 << 62;

    #[inline]
    pub(crate) fn current() -> Self {
        Self::polling(None)
    }

    #[inline]
    fn polling(waker: Option<usize>) -> Self {
        match (host::task(), waker) {
            (Task::Id(task), _) => Self(task.get()),
            (Task::Unknown, Some(waker)) => Self(Self::GUESSED | waker as u64),
            _ => Self::of_thread(),
        }
    }

    /// Nothing then shows whether a later use of the connection is by the same task.
    pub(crate) fn is_guessed(self) -> bool {
        self.0 & Self::GUESSED != 0
    }

    #[inline]
    fn of_thread() -> Self {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        thread_local!(static NUMBER: Cell<u64> = const { Cell::new(0) });
        let mut number = NUMBER.get();
        if number == 0 {
            number = THREADS.fetch_add(1, Relaxed);
            NUMBER.set(number);
        }
        Self(Self::THREAD | number)
    }

    /// For the current owner, so that the exit can tell whether it still runs.
    #[inline]
    pub(super) fn note_if_thread(self) {
        if self.0 & Self::THREAD != 0 {
            process::note_thread(self.0 & !Self::THREAD);
        }
    }

    /// Whether it is a thread other than this one, which has not ended.
    pub(crate) fn is_another_live_thread(self) -> bool {
        self.0 & Self::THREAD != 0
            && self != Self::of_thread()
            && process::is_thread_alive(self.0 & !Self::THREAD)
    }
}

impl From<OwnerId> for Owner {
    fn from(OwnerId(id): OwnerId) -> Self {
        match id & OwnerId::THREAD {
            0 => Self::Task(id & !OwnerId::GUESSED),
            _ => Self::Thread(id & !OwnerId::THREAD),
        }
    }
}

/// What is recorded of one acquire.
#[derive(Debug, Clone, Copy)]
pub struct Caller {
    pub(crate) origin: Origin,
    pub(crate) owner: OwnerId,
    pub(crate) acquire: AcquireKind,
    pub(crate) time: Moment,
    pub(crate) runtime: Option<RuntimeId>,
    pub(crate) span: Option<host::Span>,
    pub(crate) trace: Trace,
}

/// An optional [`TraceContext`] in whole words, which are cheap to copy. No trace has the id zero.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Trace {
    high: u64,
    low: u64,
    span: u64,
}

impl Trace {
    const NONE: Self = Self { high: 0, low: 0, span: 0 };

    #[inline]
    fn current() -> Self {
        let Some(source) = TRACE_SOURCE.get() else { return Self::NONE };
        let Some(TraceContext { trace_id, span_id }) = source() else { return Self::NONE };
        let id = u128::from_be_bytes(trace_id);
        Self { high: (id >> 64) as u64, low: id as u64, span: u64::from_be_bytes(span_id) }
    }

    pub(crate) fn context(self) -> Option<TraceContext> {
        let id = u128::from(self.high) << 64 | u128::from(self.low);
        (id != 0).then(|| TraceContext::new(id.to_be_bytes(), self.span.to_be_bytes()))
    }
}

impl Caller {
    /// When it asked.
    #[inline]
    pub fn time(&self) -> Moment {
        self.time
    }

    #[inline(always)]
    pub(crate) fn recorded(location: Location, mode: AcquireMode<'_>) -> Self {
        let mut origin = Origin::capture(location);
        if let Some(link) =
            Made::link().or_else(|| if cfg!(poolscope_woven) { tasks::link() } else { None })
        {
            origin = origin.joined(link);
        }
        let (acquire, waker) = match mode {
            AcquireMode::Polling(waker) => {
                let waker =
                    if cfg!(poolscope_woven) { tasks::real(waker) } else { waker }.data().addr();
                (AcquireKind::Waker(waker), Some(waker))
            }
            AcquireMode::Blocking => (AcquireKind::Blocking, None),
            AcquireMode::Trying => (AcquireKind::Trying, None),
        };
        let owner = OwnerId::polling(waker);
        owner.note_if_thread();
        // Outside a task, the waker belongs to the runtime that `block_on` drives.
        let hint = waker.filter(|_| owner.0 & OwnerId::THREAD != 0);
        let runtime = heartbeat::recent(hint.unwrap_or(0));
        let (span, trace) = (host::Span::current(), Trace::current());
        Self { origin, owner, acquire, time: Moment::now(), runtime, span, trace }
    }

    /// As `Trying`, so that nothing is suspected of it.
    #[inline]
    pub(crate) fn unrecorded(location: Location) -> Self {
        Self {
            origin: Origin::without_stack(location),
            owner: OwnerId::current(),
            acquire: AcquireKind::Trying,
            time: Moment::now(),
            runtime: None,
            span: None,
            trace: Trace::NONE,
        }
    }

    /// Whether it is still at work elsewhere, for a process that is exiting.
    pub(crate) fn is_still_at_work(&self) -> bool {
        match self.owner.into() {
            Owner::Thread(_) => self.owner.is_another_live_thread(),
            Owner::Task(_) => {
                self.owner != OwnerId::current()
                    && self.runtime.is_some_and(|it| !heartbeat::has_ended(it))
            }
        }
    }

    pub(crate) fn span(&self) -> Option<Span> {
        self.span?.described()
    }
}
