//! The latest snapshot from a thread that never waits for the screen.

use std::{
    sync::{Arc, Mutex, PoisonError, Weak},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use poolscope_instrument::model::Snapshot;

use super::Link;

/// Five missed snapshots.
const STALE_AFTER: Duration = Duration::from_millis(2500);

type Slot = Mutex<Option<Snapshot>>;

/// The dashboard's end. A snapshot that it has not collected is replaced by the next.
pub(super) struct Mailbox {
    slot: Arc<Slot>,
    sender: Sender,
    opened: Instant,
    heard: Option<Instant>,
}

enum Sender {
    Running(JoinHandle<anyhow::Result<()>>),
    Ended(Option<String>),
}

/// The thread's end.
pub(super) struct Post(Weak<Slot>);

impl Post {
    /// False once the mailbox is gone.
    pub(super) fn send(&self, snapshot: Snapshot) -> bool {
        let Some(slot) = self.0.upgrade() else { return false };
        let _uncollected = slot.lock().unwrap_or_else(PoisonError::into_inner).replace(snapshot);
        true
    }
}

impl Mailbox {
    pub(super) fn filled_by(
        fill: impl FnOnce(Post) -> anyhow::Result<()> + Send + 'static,
    ) -> Self {
        let slot = Arc::default();
        let post = Post(Arc::downgrade(&slot));
        let sender = Sender::Running(thread::spawn(|| fill(post)));
        Self { slot, sender, opened: Instant::now(), heard: None }
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.sender, Sender::Ended(_))
    }

    /// The snapshot that has come since the last call, and how the sender stands.
    pub(super) fn collect(&mut self, now: Instant) -> (Option<Arc<Snapshot>>, Link) {
        self.sender = match std::mem::replace(&mut self.sender, Sender::Ended(None)) {
            Sender::Running(thread) if thread.is_finished() => Sender::Ended(match thread.join() {
                Ok(outcome) => outcome.err().map(|error| crate::messages::explain(&error)),
                Err(_) => Some("the reading thread panicked".into()),
            }),
            unchanged => unchanged,
        };
        let snapshot = self.slot.lock().unwrap_or_else(PoisonError::into_inner).take();
        if snapshot.is_some() {
            self.heard = Some(now);
        }
        let silence = now.saturating_duration_since(self.heard.unwrap_or(self.opened));
        // Whole seconds, so that the screen changes once a second.
        let since = Duration::from_secs(silence.as_secs());
        let link = match &self.sender {
            Sender::Ended(error) => Link::Gone { since, error: error.clone() },
            Sender::Running(_) if silence >= STALE_AFTER => Link::Stale(since),
            Sender::Running(_) if self.heard.is_some() => Link::Live,
            Sender::Running(_) => Link::Attaching,
        };
        (snapshot.map(Arc::new), link)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use poolscope_test_support::{wait_for, wait_until};

    use super::*;

    #[test]
    fn a_link_is_live_then_stale_then_gone() {
        let (finish, gate) = mpsc::channel::<()>();
        let mut mailbox = Mailbox::filled_by(move |post| {
            post.send(Snapshot::default());
            Ok(gate.recv()?)
        });
        let start = Instant::now();
        wait_for("a snapshot", || mailbox.collect(start).0);
        assert_eq!(mailbox.collect(start + Duration::from_secs(1)).1, Link::Live);

        let since = Duration::from_secs(4);
        assert_eq!(mailbox.collect(start + since).1, Link::Stale(since));
        finish.send(()).unwrap();
        let gone = Link::Gone { since, error: None };
        wait_until("the end", || mailbox.collect(start + since).1 == gone);
    }
}
