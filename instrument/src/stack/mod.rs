//! Where a checkout came from: captured cheaply, named later.

mod blame;
mod call;
#[cfg(all(target_os = "linux", not(miri)))]
mod debuginfo;
mod declared;
mod entry;
mod executable;
mod keeper;
mod links;
#[cfg(unix)]
mod mapping;
mod module;
mod names;
mod origin;
mod paths;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
mod recall;
mod resolver;
mod sightings;
mod signatures;
#[cfg(unix)]
mod symbol_table;
mod symbols;
mod table;
mod unwind;

pub(crate) use call::Call;
pub(crate) use entry::is_web_framework;
pub(crate) use keeper::Sighting;
pub(crate) use links::Link;
pub(crate) use origin::{Lookup, Origin};
pub use paths::Location;
pub use paths::{is_in_a_dependency, note_downloaded};
pub(crate) use paths::{is_in_standard_library, is_relative, site_in_application, source_root};
pub(crate) use resolver::{Hurry, Resolver, with_patience};
pub(crate) use table::{dropped, is_half_full};
