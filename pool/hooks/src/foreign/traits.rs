//! For a compiler that cannot build `specialized.rs`: no type is known to have any trait.

use std::{
    error::Error,
    fmt::{Debug, Display},
};

use crate::target::Addressed;

macro_rules! never {
    ($($function:ident: $trait:ident),+) => {$(
        pub(crate) fn $function<T>(_: &T) -> Option<&dyn $trait> {
            None
        }
    )+};
}

never!(as_addressed: Addressed, as_debug: Debug, as_display: Display, as_error: Error);
