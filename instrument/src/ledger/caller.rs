//! Who asks for a connection, from where and when.

use std::{
    cell::Cell,
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    task::Waker,
};

use tracing::Metadata;

use crate::{
    clock::Moment,
    model::{Owner, Span, TraceContext},
    runtimes::{self, RuntimeId},
    stack::{Location, Origin},
};

static TRACE_SOURCE: OnceLock<fn() -> Option<TraceContext>> = OnceLock::new();

/// Sets where checkouts get their distributed trace's ids. Only the first call has an effect.
///
/// `source` runs on every checkout, so it must be quick.
pub fn set_trace_source(source: fn() -> Option<TraceContext>) {
    let _ = TRACE_SOURCE.set(source);
}

/// How a caller asks.
#[derive(Debug, Clone, Copy)]
pub enum Manner<'a> {
    /// From a future's `poll`.
    Polling(&'a Waker),
    /// Blocking its thread.
    Blocking,
    /// Without waiting at all.
    Trying,
}

/// A [`Manner`] as it is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Lane {
    /// The waker's data, which tells apart the futures of one task in a `FuturesUnordered`.
    Waker(usize),
    Blocking,
    Trying,
}

/// An [`Owner`] in one word that is never zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct OwnerId(pub(crate) u64);

impl OwnerId {
    const THREAD: u64 = 1 << 63;

    #[inline(always)]
    pub(crate) fn current() -> Self {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        thread_local!(static NUMBER: Cell<u64> = const { Cell::new(0) });
        if let Some(task) = tokio::task::try_id() {
            return Self(runtimes::number_in(task));
        }
        if NUMBER.get() == 0 {
            NUMBER.set(THREADS.fetch_add(1, Relaxed));
        }
        Self(Self::THREAD | NUMBER.get())
    }
}

impl From<OwnerId> for Owner {
    fn from(OwnerId(id): OwnerId) -> Self {
        match id & OwnerId::THREAD {
            0 => Self::Task(id),
            _ => Self::Thread(id & !OwnerId::THREAD),
        }
    }
}

/// What is recorded of one acquire.
#[derive(Debug, Clone, Copy)]
pub struct Caller {
    pub(crate) origin: Origin,
    pub(crate) owner: OwnerId,
    pub(crate) lane: Lane,
    pub(crate) time: Moment,
    pub(crate) runtime: Option<RuntimeId>,
    /// Not the span itself, which a leaked checkout would keep open.
    pub(crate) span: Option<&'static Metadata<'static>>,
    pub(crate) trace: Option<TraceContext>,
}

impl Caller {
    /// When it asked.
    #[inline]
    pub fn time(&self) -> Moment {
        self.time
    }

    #[inline(always)]
    pub(super) fn recorded(location: Location, manner: Manner<'_>) -> Self {
        let origin = Origin::capture(location);
        let owner = OwnerId::current();
        let (lane, waker) = match manner {
            Manner::Polling(waker) => (Lane::Waker(waker.data() as usize), waker.data() as usize),
            Manner::Blocking => (Lane::Blocking, 0),
            Manner::Trying => (Lane::Trying, 0),
        };
        // Outside a task, the waker belongs to the runtime that `block_on` drives.
        let runtime = runtimes::recent(if owner.0 & OwnerId::THREAD == 0 { 0 } else { waker });
        let trace = match TRACE_SOURCE.get() {
            Some(source) => source(),
            None => None,
        };
        Self { origin, owner, lane, time: Moment::now(), runtime, span: current_span(), trace }
    }

    /// As `Trying`, so that nothing is suspected of it.
    pub(crate) fn unrecorded(location: Location) -> Self {
        Self {
            origin: Origin::without_stack(location),
            owner: OwnerId::current(),
            lane: Lane::Trying,
            time: Moment::now(),
            runtime: None,
            span: None,
            trace: None,
        }
    }

    pub(crate) fn span(&self) -> Option<Span> {
        self.span.map(|span| Span { name: span.name().into(), target: span.target().into() })
    }
}

#[inline(always)]
fn current_span() -> Option<&'static Metadata<'static>> {
    if !tracing::dispatcher::has_been_set() {
        return None;
    }
    tracing::dispatcher::get_default(|dispatch| dispatch.current_span().metadata())
}
