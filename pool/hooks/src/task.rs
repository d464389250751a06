//! The future of a Tokio task, polled through the core.

use std::{
    any::type_name,
    pin::Pin,
    task::{Context, Poll},
};

use pin_project_lite::pin_project;
use poolscope_instrument::{follow, host::tasks::TaskCell};

pin_project! {
    /// The task has ended once this is dropped.
    #[allow(missing_debug_implementations)]
    pub struct Followed<F> {
        #[pin]
        future: F,
        task: TaskCell,
    }
}

impl<F> Followed<F> {
    /// For the task with this id, which this thread is spawning.
    #[inline(always)]
    pub fn new(future: F, id: u64) -> Self {
        let mut task = TaskCell::of_new_task();
        if follow::is_on() {
            follow::spawned(&mut task, id);
        }
        Self { future, task }
    }

    /// The one that Tokio was given.
    pub fn future(&self) -> &F {
        &self.future
    }
}

impl<F: Future> Future for Followed<F> {
    type Output = F::Output;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let poll = |mut context: Context<'_>| {
            let polled = this.future.poll(&mut context);
            if polled.is_ready() && follow::is_on() {
                follow::finishing(type_name::<F::Output>());
            }
            polled
        };
        this.task.poll(context.waker(), poll)
    }
}
