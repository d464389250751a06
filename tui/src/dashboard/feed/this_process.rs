//! The pools of the dashboard's own process.

use std::time::{Duration, Instant};

use super::{Feed, Update, mailbox::Mailbox};

pub(crate) struct ThisProcess(Mailbox);

impl ThisProcess {
    pub(crate) fn new() -> Self {
        Self(Mailbox::filled_by(|post| {
            while post.send(poolscope_instrument::snapshot()) {
                std::thread::sleep(Duration::from_millis(500));
            }
            Ok(())
        }))
    }
}

impl Feed for ThisProcess {
    fn poll(&mut self, now: Instant) -> Update {
        let (snapshot, link) = self.0.collect(now);
        Update { snapshot, link, ..Update::default() }
    }
}
