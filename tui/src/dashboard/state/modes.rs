//! The modes that the dashboard can be in.

use std::sync::Arc;

use poolscope_instrument::model::Snapshot;

use crate::dashboard::table::Row;

/// What the keys go to.
#[derive(Debug)]
pub(crate) enum Mode {
    Browse,
    Filter,
    Help(Scroll),
    Detail(Pinned),
    /// With the pid under the cursor.
    Picker(Option<u32>),
}

/// A place in a text. Drawing sets `page` and keeps `top` within the text.
#[derive(Debug, Default)]
pub(crate) struct Scroll {
    pub(crate) top: usize,
    pub(crate) page: usize,
}

/// An item opened in full. It keeps its last snapshot, so it can be read after it is gone.
#[derive(Debug)]
pub(crate) struct Pinned {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) row: Row,
    pub(crate) scroll: Scroll,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Grouping {
    Single,
    BySite,
}

#[derive(Debug)]
pub(crate) enum Flow {
    Running,
    /// With the latest snapshot that came meanwhile.
    Paused(Option<Arc<Snapshot>>),
}
