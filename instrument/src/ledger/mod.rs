//! One pool's accounts, and plain views of them. It knows no rule, thread or output.

mod abandoning;
pub(crate) mod accounts;
pub(crate) mod caller;
pub(crate) mod common;
pub(crate) mod dirty;
mod entries;
mod events;
mod gate;
mod giving_up;
pub(crate) mod guards;
pub(crate) mod made;
mod owners;
mod place;
mod review;
pub(crate) mod session;
pub(crate) mod shared;
pub(crate) mod statement_times;
pub(crate) mod statements;
pub(crate) mod stats;
mod stripe;
pub(crate) mod traffic;
pub(crate) mod unanswered;
mod upkeep;
mod usage;
pub(crate) mod view;
mod waits;
mod writer;
