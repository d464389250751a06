//! What a feed tells the dashboard, and what it can be asked.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use poolscope_instrument::model::Snapshot;

use crate::attach::Summary;

/// A source of snapshots. Neither method waits for an application.
pub(crate) trait Feed {
    fn poll(&mut self, now: Instant) -> Update;

    /// Obeys the controls that apply to this kind of feed.
    fn control(&mut self, _control: Control) {}
}

/// A feed's news.
#[derive(Debug, Default)]
pub(crate) struct Update {
    /// The latest snapshot, if there is a new one.
    pub(crate) snapshot: Option<Arc<Snapshot>>,
    pub(crate) link: Link,
    /// The applications that can be chosen; `None` if this feed has no choice.
    pub(crate) applications: Option<Vec<Summary>>,
    /// Something to tell the user once.
    pub(crate) notice: Option<String>,
    /// A finding to show.
    pub(crate) finding: Option<u64>,
}

/// How the feed stands.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Link {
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
pub(crate) struct Playhead {
    pub(crate) at_ms: u64,
    pub(crate) length_ms: u64,
    pub(crate) speed: f64,
    pub(crate) playing: bool,
    /// When findings begin.
    pub(crate) marks_ms: Arc<[u64]>,
}

/// What the user asks of a feed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Control {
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
