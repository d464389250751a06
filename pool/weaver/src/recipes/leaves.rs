//! The futures that a holder can wait on, and Tokio's locks, which hazards are found from.

use super::{Section, Version, file, host};
use crate::edit::{Edit, Expression::Call, around, before, body, field, init, track};

pub(super) const GIVES_BODIES: &str = "the hazard of waiting for a request's body";

/// Makes `functions`, which poll with `cx`, leaves of this `kind`.
fn leaf(functions: &'static str, kind: &str, id: &str) -> Edit {
    body(functions, &format!("::@::leaf(::@::Leaf::{kind}, {id}, cx, move |cx| $)"))
}

fn servers_own(functions: &'static str) -> Edit {
    before(functions, "let __own = ::@::ServersOwn::begin();").optional()
}

pub(super) fn tokio(version: Version) -> Vec<Section> {
    let sockets = [
        field("ScheduledIo", "u64"),
        init("ScheduledIo::default", "ScheduledIo", "::@::pool_that_connects()"),
        leaf("ScheduledIo::poll_readiness", "Socket", "self.@"),
        leaf("Readiness::poll", "Socket", "self.scheduled_io.@"),
    ];
    let may_be_a_gate = before(
        "Semaphore::acquire|Semaphore::acquire_owned",
        "self.ll_sem.@.gate.is_a_semaphore();",
    );
    let unawaited = before(
        "JoinHandle::drop",
        &format!(
            "let state = self.raw.state().load();
            if state.is_join_waker_set() && !state.is_complete() && !state.is_cancelled() {{
                ::@::host::tasks::no_longer_awaited({})
            }}",
            host::AWAITED_TASK
        ),
    );
    let mut sections = host::tokio_with_tasks(version);
    sections.extend([
        file(&["src/runtime/io/scheduled_io.rs"], sockets),
        file(&["src/time/sleep.rs"], [leaf("Sleep::poll_elapsed", "Timer", "0")]),
        file(&["src/runtime/task/join.rs"], [leaf("JoinHandle::poll", "Task", host::AWAITED_TASK)]),
        file(&["src/sync/mpsc/chan.rs"], [leaf("Rx::recv|Rx::recv_many", "Receive", "0")]),
        file(&["src/sync/oneshot.rs"], [leaf("Inner::poll_recv", "Receive", "0")]),
        file(&["src/process/mod.rs"], [leaf("ChildDropGuard::poll", "Child", "0")]),
        file(&["src/sync/batch_semaphore.rs"], semaphore()),
        // A closure hides the application's line, which would make it a lock of the application's.
        file(
            &["src/sync/mpsc/bounded.rs"],
            [around("channel", Call("Semaphore::new"), "(|| $)()")],
        ),
        file(&["src/sync/mutex.rs"], [track("Mutex::const_new|Mutex::from|Mutex::default")]),
        file(
            &["src/sync/rwlock.rs"],
            [track(
                "RwLock::const_new|RwLock::const_with_max_readers|RwLock::from|RwLock::default",
            )],
        ),
        file(&["src/sync/semaphore.rs"], [track("Semaphore::const_new"), may_be_a_gate]),
        file(&["src/runtime/task/join.rs"], [unawaited]),
    ]);
    sections
}

/// The one that each of Tokio's locks and bounded channels has inside.
fn semaphore() -> Vec<Edit> {
    const NEW: &str = "Semaphore::new|Semaphore::const_new";
    vec![
        field("Semaphore", "::@::Semaphore"),
        track(NEW),
        init(NEW, "Semaphore", "::@::Semaphore::new(permits)"),
        init("Semaphore::new_closed|Semaphore::const_new_closed", "Semaphore", "::@::Semaphore::new(0)"),
        body(
            "Acquire::poll",
            "let (ours, wait) = (&self.semaphore.@, (&*self as *const Self as usize, self.num_permits as usize));
            ours.acquires(wait, cx, move |cx| $)",
        ),
        before("Acquire::drop", "self.semaphore.@.gate.gives_up(self as *const Self as usize);"),
        body(
            "Semaphore::try_acquire",
            "let tried: Result<(), TryAcquireError> = (|| $)();
            if tried.is_ok() { self.@.taken(num_permits as usize, None) }
            tried",
        ),
        before("Semaphore::release", "self.@.released();"),
    ]
}

pub(super) fn axum_core(_: Version) -> Vec<Section> {
    vec![file(&["src/body.rs"], [leaf("Body::poll_frame", "Body", "0").optional()]).optional()]
}

pub(super) fn hyper(_: Version) -> Vec<Section> {
    let body = leaf("Incoming::poll_frame|Body::poll_inner", "Body", "0");
    vec![
        file(&["src/body/incoming.rs", "src/body/body.rs"], [body.optional()]).optional(),
        file(
            &["src/proto/h1/io.rs"],
            [servers_own("Buffered::poll_read_from_io|Buffered::poll_flush")],
        )
        .optional(),
    ]
}

pub(super) fn actix_http(_: Version) -> Vec<Section> {
    let own =
        "InnerDispatcher::read_available|InnerDispatcher::poll_flush|InnerDispatcher::poll_timers";
    vec![
        file(&["src/payload.rs"], [leaf("Payload::poll_next", "Body", "0").optional()]).optional(),
        file(&["src/h1/dispatcher.rs"], [servers_own(own)]).optional(),
    ]
}

pub(super) fn futures_channel(_: Version) -> Vec<Section> {
    let send = leaf("BoundedSenderInner::poll_ready", "Send", "0");
    vec![file(&["src/mpsc/mod.rs"], [send.optional()])]
}
