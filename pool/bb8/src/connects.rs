//! The connects that bb8 runs in the background, seen through its customizer and error sink.

use std::{
    cell::Cell,
    fmt,
    future::poll_fn,
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use bb8::{CustomizeConnection, ErrorSink, ManageConnection};
use parking_lot::Mutex;
use poolscope_instrument::{drop_in::Connecting, recorder::Recorder};

use crate::reader::Reader;

thread_local! {
    /// Set while a connection that is not the pool's passes through the customizer.
    static DEDICATED: Cell<bool> = const { Cell::new(false) };
}

pub(crate) struct Connects {
    recorder: Recorder,
    slots: Mutex<Connecting>,
    /// Whether `slots` may have any, so that a full pool takes no lock.
    any: AtomicBool,
    /// The last attempt failed. bb8 now mostly sleeps between attempts, which is not a hang.
    failing: AtomicBool,
}

impl Connects {
    pub(crate) fn new(recorder: Recorder) -> Self {
        Self { recorder, slots: Mutex::default(), any: false.into(), failing: false.into() }
    }

    pub(crate) fn any(&self) -> bool {
        self.any.load(Relaxed)
    }

    /// Shows as many connects as `count` says there are.
    pub(crate) fn recount(&self, count: impl FnOnce() -> usize) {
        let mut slots = self.slots.lock();
        self.any.store(true, Relaxed);
        slots.resize(&self.recorder, if self.failing.load(Relaxed) { 0 } else { count() });
        self.any.store(!slots.is_empty(), Relaxed);
    }

    fn succeeded(&self) {
        self.failing.store(false, Relaxed);
        let took = self.slots.lock().end_oldest();
        self.recorder.connected(took);
    }

    fn failed(&self, error: &dyn fmt::Debug) {
        self.recorder.connect_failed(&format_args!("{error:?}"));
        self.failing.store(true, Relaxed);
        self.recount(|| 0);
    }
}

/// Runs `connect` without counting its connection as the pool's.
pub(crate) async fn dedicated<F: Future>(connect: F) -> F::Output {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            DEDICATED.set(self.0);
        }
    }
    let mut connect = pin!(connect);
    poll_fn(|context| {
        let _restore = Restore(DEDICATED.replace(true));
        connect.as_mut().poll(context)
    })
    .await
}

pub(crate) struct Customizer<C, E> {
    pub(crate) inner: Option<Box<dyn CustomizeConnection<C, E>>>,
    pub(crate) connects: Arc<Connects>,
}

impl<C: Send + 'static, E: 'static> CustomizeConnection<C, E> for Customizer<C, E> {
    fn on_acquire<'a>(
        &'a self,
        connection: &'a mut C,
    ) -> Pin<Box<dyn Future<Output = Result<(), E>> + Send + 'a>> {
        Box::pin(async move {
            if let Some(inner) = &self.inner {
                inner.on_acquire(connection).await?;
            }
            if !DEDICATED.get() {
                self.connects.succeeded();
            }
            Ok(())
        })
    }
}

impl<C, E> fmt::Debug for Customizer<C, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

pub(crate) struct Sink<M: ManageConnection> {
    pub(crate) inner: Box<dyn ErrorSink<M::Error>>,
    pub(crate) connects: Arc<Connects>,
    pub(crate) reader: Reader<M>,
}

impl<M: ManageConnection> ErrorSink<M::Error> for Sink<M> {
    fn sink(&self, error: M::Error) {
        if !self.reader.explains_error() {
            self.connects.failed(&error);
        }
        self.inner.sink(error);
    }

    fn boxed_clone(&self) -> Box<dyn ErrorSink<M::Error>> {
        let (connects, reader) = (self.connects.clone(), self.reader.clone());
        Box::new(Self { inner: self.inner.boxed_clone(), connects, reader })
    }
}

impl<M: ManageConnection> fmt::Debug for Sink<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
