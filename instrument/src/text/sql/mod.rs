//! The one reader of SQL: its tokens, what may be shown of them, and the little that they mean to a pool.

mod commands;
mod dialect;
mod locks;
mod shape;
mod tokens;

pub(crate) use commands::opens_transaction;
pub use commands::{Command, Head, Statements, only_begins};
pub use dialect::{Backslashes, Dialect};
pub(crate) use locks::{Access, releases_session_lock, takes_session_lock, writes};
pub use shape::shape;
pub(crate) use shape::write_shape;
pub use tokens::{Token, Tokens};
