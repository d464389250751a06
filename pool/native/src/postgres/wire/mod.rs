//! Following what the driver and the server say to each other, which the driver does not tell.
//!
//! Every byte passes unchanged, but for the statements that come after a helper's transaction has
//! ended under it. Each of those is exchanged for one that fails and says why.

mod conversation;
mod frames;
mod guard;
mod marks;
mod tap;

pub(super) use self::{
    conversation::Wire,
    marks::{HELPERS, OURS},
    tap::Tap,
};
