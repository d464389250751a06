//! What records one pool.

use std::sync::{Arc, atomic::AtomicBool};

use bb8::ManageConnection;
use poolscope_instrument::recorder::Recorder;

use crate::{claims::Claims, connects::Connects, reader::Reader};

/// What the handles of a recorded pool share.
pub(crate) struct Observer<M: ManageConnection> {
    pub(crate) recorder: Recorder,
    pub(crate) connects: Arc<Connects>,
    pub(crate) claims: Claims,
    pub(crate) max_size: u32,
    pub(crate) handed_over: AtomicBool,
    pub(crate) in_transaction: Option<fn(&mut M::Connection) -> bool>,
    reader: Reader<M>,
}

impl<M: ManageConnection> Observer<M> {
    pub(crate) fn new(
        recorder: Recorder,
        connects: Arc<Connects>,
        reader: Reader<M>,
        in_transaction: Option<fn(&mut M::Connection) -> bool>,
    ) -> Self {
        let (claims, handed_over) = Default::default();
        Self { recorder, connects, claims, max_size: 0, handed_over, in_transaction, reader }
    }

    /// Starts reading `pool`, which alone tells its limits.
    pub(crate) fn built(&mut self, pool: &bb8::Pool<M>) {
        let config = pool.config();
        let min = config.min_idle.unwrap_or(0) as usize;
        self.max_size = config.max_size;
        self.recorder.set_limits(Some(config.max_size as usize), min, None);
        self.reader.start(pool.clone(), &self.recorder);
    }
}

impl<M: ManageConnection> Drop for Observer<M> {
    fn drop(&mut self) {
        if *self.handed_over.get_mut() {
            self.reader.stop_when_unused();
        } else {
            self.reader.stop();
        }
    }
}
