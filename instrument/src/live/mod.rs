//! The live socket: snapshots for a viewer, with no code in the application.
//!
//! A viewer sends one line: empty on the Unix socket, the token on TCP. It then gets a
//! snapshot as a line of JSON twice a second, or one line `{"error":"..."}`.

mod address;
#[cfg(not(poolscope_woven))]
mod client;
mod increments;
#[cfg(not(unix))]
mod no_unix;
mod server;
#[cfg(unix)]
mod unix;

pub use address::Application;
#[cfg(not(poolscope_woven))]
pub use client::{Client, LiveError};
pub use increments::Follower;
#[cfg(not(unix))]
pub(crate) use no_unix::remove_socket;
#[cfg(not(unix))]
pub use no_unix::{discover, folder};
pub(crate) use server::{Listener, Viewer, listen_on_tcp};
#[cfg(unix)]
pub use unix::{discover, folder};
#[cfg(unix)]
pub(crate) use unix::{listen, remove_socket};
