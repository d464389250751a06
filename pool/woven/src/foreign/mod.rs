//! Reading values of whose types a pool asks no trait: a manager, and its error.

#[cfg_attr(poolscope_specialized, path = "specialized.rs")]
mod traits;

use std::any::type_name;

use poolscope_instrument::drop_in::error_chain;
pub(crate) use traits::{as_addressed, as_debug};
use traits::{as_display, as_error};

/// Given to a manager whose `Debug` form hides where it connects.
pub trait Addressed {
    /// A URL, `key=value` pairs or a file's path.
    fn address(&self) -> &str;
}

/// An error in the best words that its type has.
pub fn error_text<E>(error: &E) -> String {
    as_error(error)
        .map(error_chain)
        .or_else(|| as_display(error).map(|error| format!("{error:#}")))
        .or_else(|| as_debug(error).map(|error| format!("{error:?}")))
        .unwrap_or_else(|| format!("a `{}`, which cannot be printed", type_name::<E>()))
}
