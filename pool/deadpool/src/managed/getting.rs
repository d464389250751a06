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

use deadpool::managed::{self as upstream, Hook, Manager, PoolError, TimeoutType};
use poolscope_instrument::{
    drop_in::Attempt,
    ledger::{Checkout, Location, Manner, Moment},
    model::CloseReason,
};

use crate::scope::Scope;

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
    scope: Arc<OnceLock<Arc<Scope>>>,
) -> upstream::PoolBuilder<M> {
    let recycling = Hook::sync_fn(|_, _| {
        STEPS.with(|cell| {
            let steps = cell.get();
            cell.set(Steps { recycles: steps.recycles.saturating_add(1), ..steps });
        });
        Ok(())
    });
    let opened = Hook::sync_fn(move |_, _| {
        match (STEPS.get(), scope.get()) {
            (steps @ Steps { ours: true, .. }, _) => STEPS.set(Steps { opened: true, ..steps }),
            (_, Some(scope)) => scope.opened(None),
            (_, None) => {}
        }
        Ok(())
    });
    builder.pre_recycle(recycling).post_create(opened)
}

/// Runs `poll` and gives the steps that it took. A manager may poll another pool meanwhile.
#[inline]
fn with_steps<T>(poll: impl FnOnce() -> T) -> (T, Steps) {
    struct Restore<'a>(&'a Cell<Steps>, Steps);
    impl Drop for Restore<'_> {
        #[inline]
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }
    STEPS.with(|cell| {
        let _restore =
            Restore(cell, cell.replace(Steps { ours: true, recycles: 0, opened: false }));
        (poll(), cell.get())
    })
}

type Got<M, T> = Result<T, PoolError<<M as Manager>::Error>>;

pub(super) struct Getting<'a, M: Manager> {
    pool: &'a upstream::Pool<M>,
    scope: &'a Scope,
    describe: fn(&M::Error) -> String,
    location: Location,
    /// With the time that it began.
    attempt: Option<(Attempt, Moment)>,
    stage: Stage,
}

/// Which of the census's counts the `get` is in.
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
        scope: &'a Scope,
        describe: fn(&M::Error) -> String,
        location: Location,
    ) -> Self {
        Self { pool, scope, describe, location, attempt: None, stage: Stage::Uncounted }
    }

    pub(super) fn poll(
        &mut self,
        get: Pin<&mut impl Future<Output = Got<M, upstream::Object<M>>>>,
        context: &mut Context<'_>,
    ) -> Poll<Got<M, (upstream::Object<M>, Checkout)>> {
        let ledger = &self.scope.ledger;
        let (polled, steps) = if self.attempt.is_some() {
            with_steps(|| get.poll(context))
        } else {
            let caller = ledger.caller(self.location, Manner::Polling(context.waker()));
            match with_steps(|| get.poll(context)) {
                (Poll::Ready(Ok(object)), Steps { recycles: 1, opened: false, .. }) => {
                    return Poll::Ready(Ok((object, ledger.grant(caller))));
                }
                other => {
                    let asked = caller.time();
                    self.attempt = Some((Attempt::new(caller), asked));
                    other
                }
            }
        };
        if steps.opened {
            let took = self.end_connect();
            self.scope.opened(took);
        }
        match polled {
            Poll::Pending => {
                self.place(steps, context);
                Poll::Pending
            }
            Poll::Ready(result) => Poll::Ready(self.finish(result, steps)),
        }
    }

    /// Books a pending `get` as validating or as waiting.
    fn place(&mut self, steps: Steps, context: &Context<'_>) {
        let began_check = steps.recycles > 0 || steps.opened;
        let had_connection = began_check || self.stage == Stage::Validating;
        if !had_connection && !tokio::task::coop::has_budget_remaining() {
            // Tokio made the task yield, which is no wait. The next poll will tell.
            context.waker().wake_by_ref();
            return;
        }
        // A failed check is followed by another, which the hook shows, or silently by a connect.
        let checks = usize::from(steps.recycles)
            + usize::from(steps.opened)
            + usize::from(self.stage == Stage::Validating);
        let validating = had_connection && self.book_discards() < checks;

        let (attempt, _) = self.attempt.as_mut().expect("set by the first poll");
        if !validating {
            attempt.wait(&self.scope.ledger);
        } else if began_check {
            attempt.validate(&self.scope.ledger);
        }
        self.enter(if validating { Stage::Validating } else { Stage::Queued });
    }

    fn finish(
        &mut self,
        result: Got<M, upstream::Object<M>>,
        steps: Steps,
    ) -> Got<M, (upstream::Object<M>, Checkout)> {
        let ledger = &self.scope.ledger;
        let checks = steps.recycles.saturating_add(u8::from(self.stage == Stage::Validating));
        if checks > u8::from(result.is_ok() && !steps.opened) || (steps.opened && result.is_err()) {
            self.book_discards();
        }
        if let Err(PoolError::Backend(error)) = &result {
            ledger.connect_failed(&(self.describe)(error));
            self.end_connect();
        }
        if let Err(PoolError::PostCreateHook(error)) = &result {
            let reason = match error {
                upstream::HookError::Message(message) => message.to_string(),
                upstream::HookError::Backend(error) => (self.describe)(error),
            };
            ledger.connect_failed(&format_args!("a post_create hook failed: {reason}"));
        }
        let (attempt, asked) = self.attempt.take().expect("set by the first poll");
        match result {
            Ok(object) => Ok((object, attempt.granted(ledger))),
            Err(PoolError::Timeout(phase)) => {
                let connecting = matches!(phase, TimeoutType::Create);
                if connecting {
                    ledger.connect_failed(&"no answer within the pool's create timeout");
                }
                attempt.timed_out(ledger);
                if connecting {
                    self.scope.connecting.lock().end_first_after(asked);
                }
                Err(PoolError::Timeout(phase))
            }
            Err(error) => {
                attempt.failed();
                Err(error)
            }
        }
    }

    fn end_connect(&self) -> Option<std::time::Duration> {
        let (_, asked) = self.attempt.as_ref().filter(|_| self.stage == Stage::Queued)?;
        self.scope.connecting.lock().end_first_after(*asked)
    }

    /// Books the connections that failed their checks, and says how many there were.
    fn book_discards(&self) -> usize {
        let mut discards = 0;
        let size = |open: usize| {
            let size = self.pool.status().size;
            discards = open.saturating_sub(size);
            size
        };
        self.scope.book_closes(size, CloseReason::Broken);
        discards
    }

    fn enter(&mut self, stage: Stage) {
        let census = &self.scope.census;
        let counter = |stage| match stage {
            Stage::Uncounted => None,
            Stage::Queued => Some(&census.queued),
            Stage::Validating => Some(&census.out),
        };
        let before = std::mem::replace(&mut self.stage, stage);
        if before != stage {
            counter(before).map(|count| count.fetch_sub(1, Relaxed));
            counter(stage).map(|count| count.fetch_add(1, Relaxed));
        }
        if before == Stage::Queued || stage == Stage::Queued {
            // deadpool connects for each caller without a connection, as far as there is room.
            let mut connecting = self.scope.connecting.lock();
            let room = census.max.load(Relaxed).saturating_sub(census.open.load(Relaxed));
            connecting.resize(&self.scope.ledger, census.queued.load(Relaxed).min(room));
        }
    }
}

impl<M: Manager> Drop for Getting<'_, M> {
    #[inline]
    fn drop(&mut self) {
        if self.stage == Stage::Validating && self.attempt.is_some() {
            // deadpool closes a connection whose check is cancelled.
            self.book_discards();
        }
        if self.stage != Stage::Uncounted {
            self.enter(Stage::Uncounted);
        }
    }
}
