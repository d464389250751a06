//! What the weaver's edits call, from inside another crate's pool.
//!
//! The library's shared state gets a [`Pool`], and its struct for one connection gets a [`Ticket`],
//! which follows that connection through every phase. Each call of its `get` runs inside
//! [`Pool::acquire`] or [`Pool::acquire_blocking`].
//!
//! These types become parts of the library's own, so they have every auto trait.
#![cfg_attr(poolscope_specialized, feature(specialization), allow(incomplete_features))]

mod acquire;
mod auto_traits;
mod call;
mod closing;
mod connecting;
mod erased;
mod export;
mod foreign;
pub mod guest;
mod leaves;
mod naming;
mod pool;
mod reply;
mod spare;
mod target;
mod task;
mod ticket;

pub use acquire::{Acquiring, Outcome};
pub use connecting::{
    Connecting, can_log_in, connects_to, in_this_connect, is_link_plain, link_is_encrypted,
    pool_that_connects, session_is, statements_of_new_connection,
};
pub use erased::Erased;
pub use export::{StartExporters, start_exporters};
pub use leaves::{Semaphore, ServersOwn, leaf};
pub use pool::{Pool, Spec};
pub use poolscope_instrument::{
    follow::Leaf,
    host,
    model::{CloseReason, Phase},
    recorder::{Dialect, Made, Running, Statements},
    server::{Dialogue, Server},
};
pub use reply::Reply;
pub use target::{Addressed, Target};
pub use task::Followed;
pub use ticket::{Ticket, found_open_transaction};
