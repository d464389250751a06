//! A task, a blocking job or a thread, as a hold's trail knows it.

use std::{
    cell::Cell,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use crate::{clock::Moment, ledger::caller::AcquireKind, stack::Origin};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct ActorId(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Task,
    /// It acts for the task that started it, and shares that one's list.
    Job,
    Thread,
    /// It also ends by `process::exit`, with its guards still in scope.
    MainThread,
}

/// A stack, and the waker that it was polled with.
#[derive(Debug, Clone, Copy)]
pub(super) struct Point {
    pub(super) origin: Origin,
    pub(super) acquire: AcquireKind,
}

pub(super) struct Actor {
    pub(super) id: ActorId,
    pub(super) kind: Kind,
    /// Who started it, and when.
    pub(super) parent: Option<(ActorId, Moment)>,
    /// When one of its futures was last pending.
    pub(super) suspended: Cell<Moment>,
    /// Whether its result may have a guard in it.
    pub(super) returns_guard: Cell<bool>,
}

impl Actor {
    pub(super) fn new(kind: Kind, parent: Option<&Self>) -> Self {
        static IDS: AtomicU64 = AtomicU64::new(1);
        Self {
            id: ActorId(IDS.fetch_add(1, Relaxed)),
            kind,
            parent: parent.map(|parent| (parent.id, Moment::now())),
            suspended: Cell::default(),
            returns_guard: Cell::new(false),
        }
    }
}
