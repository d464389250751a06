//! Follows one `get`.
//!
//! deadpool connects and recycles inside the caller's own future. Two hooks, placed ahead of the
//! user's, leave word of that on the thread, where the poll that ran them picks it up.

use std::{
    cell::Cell,
    pin::Pin,
    sync::{Arc, OnceLock, atomic::Ordering::Relaxed},
    task::{Context, Poll},
};

use deadpool::managed::{self as upstream, Hook, HookError, Manager, PoolError, TimeoutType};
use poolscope_instrument::{
    model::CloseReason,
    recorder::{AcquireMode, Attempt, Checkout, Location},
};

use crate::observer::Observer;

/// What the hooks saw during one poll.
#[derive(Clone, Copy)]
struct Steps {
    /// Whether a recorded `get` is being polled, and not one of a pool that was handed over.
    ours: bool,
    recycles: u8,
    opened: bool,
}

thread_local! {
    static STEPS: Cell<Steps> = const { Cell::new(Steps { ours: false, recycles: 0, opened: false }) };
}

pub(super) fn add_hooks<M: Manager>(
    builder: upstream::PoolBuilder<M>,
    observer: Arc<OnceLock<Arc<Observer>>>,
) -> upstream::PoolBuilder<M> {
    let recycling = Hook::sync_fn(|_, _| {
        let steps = STEPS.get();
        STEPS.set(Steps { recycles: steps.recycles.saturating_add(1), ..steps });
        Ok(())
    });
    let opened = Hook::sync_fn(move |_, _| {
        match (STEPS.get(), observer.get()) {
            (steps @ Steps { ours: true, .. }, _) => STEPS.set(Steps { opened: true, ..steps }),
            (_, Some(observer)) => observer.opened(None),
            (_, None) => {}
        }
        Ok(())
    });
    builder.pre_recycle(recycling).post_create(opened)
}

/// Puts back the steps of the poll that was under way before: a manager may use another pool.
struct Outer(Steps);

impl Outer {
    #[inline]
    fn begin() -> Self {
        Self(STEPS.replace(Steps { ours: true, recycles: 0, opened: false }))
    }

    /// The steps that the ending poll took.
    #[inline]
    fn end(self) -> Steps {
        STEPS.get()
    }
}

impl Drop for Outer {
    #[inline]
    fn drop(&mut self) {
        STEPS.set(self.0);
    }
}

pub(super) struct Getting<'a, M: Manager> {
    pool: &'a upstream::Pool<M>,
    observer: &'a Observer,
    describe: fn(&M::Error) -> String,
    location: Location,
    /// Boxed, to keep small the future of every `get` that is unrecorded or served at once.
    attempt: Option<Box<Attempt>>,
    /// Set on success.
    pub(super) checkout: Option<Checkout>,
    stage: Stage,
}

/// How far the `get` has come.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Uncounted,
    /// Waiting for its turn, or connecting.
    Queued,
    /// It has a connection, which the manager or a hook is looking at.
    Validating,
}

impl<'a, M: Manager> Getting<'a, M> {
    pub(super) fn new(
        pool: &'a upstream::Pool<M>,
        observer: &'a Observer,
        describe: fn(&M::Error) -> String,
        location: Location,
    ) -> Self {
        Self {
            pool,
            observer,
            describe,
            location,
            attempt: None,
            checkout: None,
            stage: Stage::Uncounted,
        }
    }

    #[inline]
    pub(super) fn poll<T>(
        &mut self,
        get: Pin<&mut impl Future<Output = Result<T, PoolError<M::Error>>>>,
        context: &mut Context<'_>,
    ) -> Poll<Result<T, PoolError<M::Error>>> {
        let recorder = &self.observer.recorder;
        let outer = Outer::begin();
        let (polled, steps);
        if self.attempt.is_some() {
            polled = get.poll(context);
            steps = outer.end();
        } else {
            let caller = recorder.caller(self.location, AcquireMode::Polling(context.waker()));
            polled = get.poll(context);
            steps = outer.end();
            if matches!(polled, Poll::Ready(Ok(_))) && steps.recycles == 1 && !steps.opened {
                self.checkout = Some(recorder.grant(&caller));
                return polled;
            }
            self.attempt = Some(Box::new(Attempt::new(caller)));
        }
        if steps.opened {
            self.observer.opened(self.end_connect());
        }
        match &polled {
            Poll::Pending => self.place(steps),
            Poll::Ready(result) => self.finish(result.as_ref().err(), steps),
        }
        polled
    }

    /// Records a pending `get` as validating or as waiting.
    fn place(&mut self, steps: Steps) {
        let seen = self.connections_seen(steps);
        // A failed check is followed by another, which the hook shows, or silently by a connect.
        let validating = seen > 0 && self.record_discards() < seen;

        let attempt = self.attempt.as_deref_mut().expect("set by the first poll");
        if !validating {
            attempt.wait(&self.observer.recorder);
        } else if steps.opened {
            attempt.prepare(&self.observer.recorder, "post_create");
        } else if steps.recycles > 0 {
            attempt.validate(&self.observer.recorder);
        }
        if validating {
            self.enter(Stage::Validating);
        } else if seen > 0 || !self.has_only_yielded() {
            self.enter(Stage::Queued);
        }
    }

    /// Tokio makes a busy task yield. With a connection there for it, that is no connect.
    fn has_only_yielded(&self) -> bool {
        self.stage == Stage::Uncounted
            && self.observer.sizes.room() > 0
            && self.pool.status().waiting == 0
    }

    fn finish(&mut self, error: Option<&PoolError<M::Error>>, steps: Steps) {
        if self.connections_seen(steps) > usize::from(error.is_none()) {
            self.record_discards();
        }
        let failure = error.and_then(|error| self.connect_failure(error));
        if let Some(failure) = &failure {
            self.observer.recorder.connect_failed(failure);
            self.end_connect();
        }
        let recorder = &self.observer.recorder;
        let mut attempt = *self.attempt.take().expect("set by the first poll");
        match error {
            None => self.checkout = Some(attempt.granted(recorder)),
            Some(PoolError::Timeout(_)) => attempt.timed_out(recorder),
            Some(_) => attempt.failed(),
        }
    }

    fn connect_failure(&self, error: &PoolError<M::Error>) -> Option<String> {
        let in_hook = |reason: &str| format!("a post_create hook failed: {reason}");
        Some(match error {
            PoolError::Backend(error) => (self.describe)(error),
            PoolError::PostCreateHook(HookError::Backend(error)) => {
                in_hook(&(self.describe)(error))
            }
            PoolError::PostCreateHook(HookError::Message(message)) => in_hook(message),
            PoolError::Timeout(TimeoutType::Create) => "no answer within the create timeout".into(),
            _ => return None,
        })
    }

    /// How many connections it has had in hand during this poll.
    fn connections_seen(&self, steps: Steps) -> usize {
        let before = self.stage == Stage::Validating;
        usize::from(steps.recycles) + usize::from(steps.opened) + usize::from(before)
    }

    fn end_connect(&self) -> Option<std::time::Duration> {
        let attempt = self.attempt.as_deref().filter(|_| self.stage == Stage::Queued)?;
        self.observer.connecting.lock().end_first_after(attempt.began())
    }

    /// Records the connections that failed their checks, and says how many there were.
    fn record_discards(&self) -> usize {
        let mut discards = 0;
        let size = |open: usize| {
            let size = self.pool.status().size;
            discards = open.saturating_sub(size);
            size
        };
        self.observer.record_closes(size, CloseReason::Broken);
        discards
    }

    fn enter(&mut self, stage: Stage) {
        let before = std::mem::replace(&mut self.stage, stage);
        match (before == Stage::Queued, stage == Stage::Queued) {
            (false, true) => _ = self.observer.sizes.queued.fetch_add(1, Relaxed),
            (true, false) => _ = self.observer.sizes.queued.fetch_sub(1, Relaxed),
            _ => {}
        }
        if before == Stage::Queued || stage == Stage::Queued {
            self.observer.recount_connects();
        }
    }
}

impl<M: Manager> Drop for Getting<'_, M> {
    fn drop(&mut self) {
        match (self.stage, &self.attempt) {
            (Stage::Uncounted, _) => return,
            // deadpool closes a connection whose check is cancelled.
            (Stage::Validating, Some(_)) => _ = self.record_discards(),
            _ => {}
        }
        self.enter(Stage::Uncounted);
    }
}
