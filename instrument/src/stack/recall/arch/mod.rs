//! What differs between processors.

#[cfg(target_arch = "aarch64")]
mod aarch64;
#[cfg(target_arch = "x86_64")]
mod x86_64;

#[cfg(target_arch = "aarch64")]
pub(super) use aarch64::{FRAME_POINTER, STACK_POINTER, VENDOR, enter, read, run_checks};
#[cfg(target_arch = "x86_64")]
pub(super) use x86_64::{FRAME_POINTER, STACK_POINTER, VENDOR, enter, read, run_checks};
