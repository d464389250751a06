//! Where the dashboard's snapshots come from.

mod live;
mod mailbox;
mod replay;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use poolscope_instrument::model::Snapshot;

use self::mailbox::Mailbox;
pub(super) use self::{live::Live, replay::Replay};
use crate::attach::Summary;

/// A source of snapshots. Neither method waits for an application.
pub(super) trait Feed {
    fn poll(&mut self, now: Instant) -> Update;

    /// Obeys the controls that apply to this kind of feed.
    fn control(&mut self, _control: Control) {}
}

/// A feed's news.
#[derive(Debug, Default)]
pub(super) struct Update {
    /// The latest snapshot, if there is a new one.
    pub(super) snapshot: Option<Arc<Snapshot>>,
    pub(super) link: Link,
    /// The applications that can be chosen; `None` if this feed has no choice.
    pub(super) applications: Option<Vec<Summary>>,
    /// Something to tell the user once.
    pub(super) notice: Option<String>,
    /// A finding to show.
    pub(super) finding: Option<u64>,
}

/// How the feed stands.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) enum Link {
    /// Looking for applications, or waiting for a first snapshot.
    #[default]
    Attaching,
    /// No application is running.
    Alone,
    /// Several are, and the user has to choose.
    Undecided,
    Live,
    /// Connected, but nothing has come for this long.
    Stale(Duration),
    /// The connection ended this long ago.
    Gone {
        since: Duration,
        error: Option<String>,
    },
    Replay(Playhead),
}

/// The place in a recording.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Playhead {
    pub(super) at_ms: u64,
    pub(super) length_ms: u64,
    pub(super) speed: f64,
    pub(super) playing: bool,
    /// When findings begin.
    pub(super) marks_ms: Arc<[u64]>,
}

/// What the user asks of a feed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Control {
    Attach(u32),
    /// The list of applications is on the screen: keep it fresh.
    StartBrowsing,
    StopBrowsing,
    PlayOrPause,
    /// By milliseconds.
    Seek(i64),
    /// By snapshots.
    Step(isize),
    /// By notches.
    Speed(isize),
    NextFinding,
    PreviousFinding,
}

/// The pools of the dashboard's own process.
pub(super) struct ThisProcess(Mailbox);

impl ThisProcess {
    pub(super) fn new() -> Self {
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
