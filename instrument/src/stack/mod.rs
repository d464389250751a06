//! Where a checkout came from: captured cheaply, named later.

#[cfg(all(target_os = "linux", not(miri)))]
mod debuginfo;
mod names;
mod origin;
mod paths;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
mod recall;
mod resolver;
mod symbols;
mod table;
mod unwind;

pub(crate) use origin::{Lookup, Origin};
pub use paths::Location;
pub(crate) use paths::{site_in_application, source_root};
pub(crate) use resolver::{Hurry, Resolver, with_patience};
pub(crate) use symbols::Call;
pub(crate) use table::dropped;
