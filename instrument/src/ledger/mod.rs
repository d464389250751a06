//! One pool's accounts, and plain views of them. It knows no rule, thread or output.

pub(crate) mod accounts;
pub(crate) mod caller;
mod events;
mod giving_up;
pub(crate) mod guards;
pub(crate) mod lock;
mod owners;
mod review;
pub(crate) mod statements;
pub(crate) mod stats;
mod usage;
pub(crate) mod view;
mod waits;
