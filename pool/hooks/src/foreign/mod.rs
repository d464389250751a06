//! Reading values of whose types a pool asks no trait: a manager, and its error.

#[cfg_attr(poolscope_specialized, path = "specialized.rs")]
mod traits;

use std::any::type_name;

use poolscope_instrument::{
    panics,
    text::{displayed, displayed_chain},
};
pub(crate) use traits::{as_addressed, as_debug};
use traits::{as_display, as_error};

/// The crates whose errors are printed even where a panic in that could not be caught.
const TRUSTED_CRATES: [&str; 13] = [
    "alloc",
    "core",
    "deadpool_diesel",
    "diesel",
    "diesel_async",
    "mysql",
    "mysql_async",
    "postgres",
    "redis",
    "rusqlite",
    "sqlx_core",
    "std",
    "tokio_postgres",
];

/// An error in the best words that its type has.
pub(crate) fn error_text<E>(error: &E) -> String {
    let name = type_name::<E>();
    if panics::abort() && !is_trusted(name) {
        return format!("a `{name}`, which is not printed in a program that aborts on a panic");
    }
    as_error(error)
        .map(displayed_chain)
        .or_else(|| as_display(error).map(|error| displayed(&format_args!("{error:#}"))))
        .or_else(|| as_debug(error).map(|error| displayed(&format_args!("{error:?}"))))
        .unwrap_or_else(|| format!("a `{name}`, which cannot be printed"))
}

/// Whether each type within `name` is of a trusted crate. Any type may be behind a `dyn`.
fn is_trusted(name: &str) -> bool {
    let mut crates = name.split(['<', ' ', '(', '&']).filter_map(|path| path.split_once("::"));
    !name.contains("dyn ") && crates.all(|(name, _)| TRUSTED_CRATES.contains(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trusted_type_has_none_of_the_applications_within_it() {
        assert!(is_trusted(type_name::<std::io::Error>()) && is_trusted(type_name::<String>()));
        assert!(!is_trusted("alloc::boxed::Box<shop::Error>"));
        assert!(!is_trusted(type_name::<Box<dyn std::error::Error>>()));
    }
}
