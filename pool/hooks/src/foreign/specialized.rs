//! Whether a type has a trait, which only the unstable `specialization` can ask.
//!
//! The feature ignores lifetimes. That could only make it call an `impl` written for `'static`
//! on a shorter-lived value, and nothing here outlives the borrow that it is given.

use std::{
    error::Error,
    fmt::{Debug, Display},
};

use crate::target::Addressed;

macro_rules! if_it_has {
    ($($function:ident: $trait:ident),+) => {$(
        pub(crate) fn $function<T>(value: &T) -> Option<&dyn $trait> {
            trait Maybe {
                fn get(&self) -> Option<&dyn $trait>;
            }

            impl<T> Maybe for T {
                default fn get(&self) -> Option<&dyn $trait> {
                    None
                }
            }

            impl<T: $trait> Maybe for T {
                fn get(&self) -> Option<&dyn $trait> {
                    Some(self)
                }
            }

            Maybe::get(value)
        }
    )+};
}

if_it_has!(as_addressed: Addressed, as_debug: Debug, as_display: Display, as_error: Error);
