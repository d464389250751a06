//! A pool's target, `host:port/database` or a file, from which it gets its default name.
//!
//! It is made of the parts that are known to be a host, a port, a database or a file, and of nothing else.

mod address;
mod pairs;
mod parts;
#[cfg(test)]
mod tests;

pub(super) use address::names_a_file;
pub use address::{names_a_database, of_address, of_description};
pub use parts::{file, server};
