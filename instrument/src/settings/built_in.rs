//! The settings of `poolscope.toml`, which `poolscope run` links into a program.
//!
//! They are lines of `NAME=entries`, under a symbol that takes the place of the empty, weak one here.
//! So a change to them compiles no library again.
#![allow(unsafe_code)]

use std::ffi::OsString;

/// The built-in entries for the variable `name`, and then its `value`. Later entries win.
pub(super) fn before(name: &str, value: Option<OsString>) -> Option<OsString> {
    let entries = text().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
    let value_after = |entries| {
        let value = value.as_deref().unwrap_or_default().to_string_lossy();
        format!("{entries},{}", value.trim().trim_matches(['"', '\''])).into()
    };
    entries.map(value_after).or(value)
}

#[cfg(all(poolscope_woven, unix, any(target_arch = "x86_64", target_arch = "aarch64")))]
fn text() -> &'static str {
    use std::ffi::{CStr, c_char};

    mod empty {
        #[cfg(not(target_vendor = "apple"))]
        std::arch::global_asm!(
            ".pushsection .rodata.poolscope_built_in,\"a\"",
            ".weak poolscope_built_in",
            "poolscope_built_in: .byte 0",
            ".popsection",
        );
        #[cfg(target_vendor = "apple")]
        std::arch::global_asm!(
            ".pushsection __TEXT,__const",
            ".globl _poolscope_built_in",
            ".weak_definition _poolscope_built_in",
            "_poolscope_built_in: .byte 0",
            ".popsection",
        );
    }

    unsafe extern "C" {
        static poolscope_built_in: c_char;
    }

    // SAFETY: both definitions are constant, and end with a zero.
    unsafe { CStr::from_ptr(&raw const poolscope_built_in) }.to_str().unwrap_or_default()
}

#[cfg(not(all(poolscope_woven, unix, any(target_arch = "x86_64", target_arch = "aarch64"))))]
fn text() -> &'static str {
    ""
}
