//! Following what the driver and the server say to each other, which the driver does not tell.
//!
//! Nearly every byte passes unchanged. A statement that must not run is exchanged for one that fails
//! and says why. A `COPY` is kept from putting the replies out of step. And behind a pooler,
//! statements lose their names.

mod conversation;
mod frames;
mod guard;
mod marks;
mod order;
mod pipeline;
mod reported;
mod startup;
mod summary;
mod tap;
mod traces;
mod unnamed;

pub(super) use self::{
    conversation::{Binds, Sharing, Wire},
    marks::{HELPERS, OURS},
    startup::StartupSettings,
    summary::Summary,
    tap::Tap,
    unnamed::COLUMNS_CHANGED,
};
