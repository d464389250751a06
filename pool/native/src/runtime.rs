//! Where the pool's tasks run, and how foreign code is contained.

use std::{
    any::Any,
    future,
    num::NonZeroU64,
    panic::AssertUnwindSafe,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, Wake, Waker},
    thread::{self, Thread},
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{Either, select},
};
use poolscope_instrument::{
    host,
    process::{self, PerProcess},
};
use tokio::{
    runtime::{Builder, Handle},
    time::Sleep,
};

/// The caller's runtime, else the fallback.
///
/// Not one that was seen earlier: it may have ended, or be a runtime that nobody drives just now.
#[inline]
pub(crate) fn current() -> Handle {
    Handle::try_current().unwrap_or_else(|_| fallback().clone())
}

/// A number for [`current`] that no other live runtime has.
#[inline]
pub(crate) fn current_id() -> NonZeroU64 {
    host::runtime_id(&current())
}

/// One thread for each process, a forked one too. It starts when it is first needed.
pub(crate) fn fallback() -> &'static Handle {
    static FALLBACK: PerProcess<Handle> = PerProcess::new();
    FALLBACK.get_or_init(|| {
        let runtime = Builder::new_current_thread()
            .enable_all()
            .thread_name("poolscope-work")
            .on_thread_start(process::block_signals)
            .build()
            .expect("the system has the resources for poolscope's runtime");
        let handle = runtime.handle().clone();
        process::spawn("poolscope-pool", move || runtime.block_on(future::pending::<()>()))
            .expect("the system can start a thread for poolscope's runtime");
        handle
    })
}

/// Blocks this thread on `future`, whose tasks and timers run on the fallback runtime: the
/// thread's own runtime, if it has one, may be unable to run them meanwhile.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let _context = fallback().enter();
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    // A runtime thread's budget would never be refilled here.
    #[allow(deprecated, reason = "its new path needs Tokio 1.44")]
    let mut future = pin!(tokio::task::unconstrained(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

/// Why a call into a manager gave no answer.
pub(crate) enum NoAnswer {
    TimedOut,
    Panicked(String),
}

/// Runs foreign code under a deadline, and catches its panic.
pub(crate) async fn contain<F: Future>(
    limit: Duration,
    call: impl FnOnce() -> F,
) -> Result<F::Output, NoAnswer> {
    let bounded = async { tokio::time::timeout(limit, call()).await };
    match AssertUnwindSafe(bounded).catch_unwind().await {
        Ok(answer) => answer.map_err(|_| NoAnswer::TimedOut),
        Err(panic) => Err(NoAnswer::Panicked(message_of(&*panic))),
    }
}

fn message_of(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message").to_owned()
}

/// A timer that any executor can wait on.
pub(crate) fn timer(duration: Duration) -> Pin<Box<Sleep>> {
    let runtime = current();
    let _context = runtime.enter();
    Box::pin(tokio::time::sleep(duration))
}

/// Awaits `work` on any executor, for at most `limit`. The error is the limit that passed.
pub(crate) async fn within<F: Future>(
    limit: Option<Duration>,
    work: F,
) -> Result<F::Output, Duration> {
    let Some(limit) = limit else { return Ok(work.await) };
    match select(pin!(work), timer(limit)).await {
        Either::Left((output, _)) => Ok(output),
        Either::Right(_) => Err(limit),
    }
}

/// Runs `work` where it may block, as reading a file does.
#[cfg(feature = "postgres")]
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    current().spawn_blocking(work).await.map_err(|error| error.to_string())?
}
