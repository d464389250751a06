//! Where the dashboard's snapshots come from.

mod live;
mod mailbox;
mod protocol;
mod replay;
mod this_process;

pub(super) use self::{
    live::Live,
    protocol::{Control, Feed, Link, Playhead, Update},
    replay::Replay,
    this_process::ThisProcess,
};
