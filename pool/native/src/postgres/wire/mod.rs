//! Following what the driver and the server say to each other, which the driver does not tell.
//!
//! Every byte passes unchanged, with two exceptions. A statement that must not run is exchanged for
//! one that fails and says why. And behind a pooler, statements lose their names.

mod conversation;
mod frames;
mod guard;
mod marks;
mod tap;
mod traces;
mod unnamed;

pub(super) use self::{
    conversation::{Binds, Sharing, Wire},
    marks::{HELPERS, OURS},
    tap::Tap,
    traces::Summary,
    unnamed::COLUMNS_CHANGED,
};
