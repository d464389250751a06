//! Tells the pool when a connect is in the application's own set-up, and no longer in the network's hands.

use std::{cell::Cell, future::poll_fn, mem, pin::pin};

thread_local!(static RUNNING: Cell<Option<&'static str>> = const { Cell::new(None) });

/// Runs the hook called `name`, within a manager's connect.
#[cfg(feature = "postgres")]
pub(crate) async fn run<T, E>(
    name: &'static str,
    hook: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let mut hook = pin!(hook);
    poll_fn(|context| {
        let polled = hook.as_mut().poll(context);
        RUNNING.set((!matches!(polled, std::task::Poll::Ready(Ok(_)))).then_some(name));
        polled
    })
    .await
}

/// Runs a connect, and tells `changed` each time that it enters a hook or leaves one.
/// Also gives the hook that it ended in.
pub(crate) async fn follow<T>(
    connect: impl Future<Output = T>,
    changed: impl Fn(Option<&'static str>),
) -> (T, Option<&'static str>) {
    let (mut connect, mut told) = (pin!(connect), None);
    poll_fn(|context| {
        RUNNING.set(None);
        let (polled, hook) = (connect.as_mut().poll(context), RUNNING.take());
        let running = hook.filter(|_| polled.is_pending());
        if mem::replace(&mut told, running) != running {
            changed(running);
        }
        polled.map(|output| (output, hook))
    })
    .await
}
