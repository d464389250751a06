//! The tests that ship in the published bb8 and deadpool crates, run against the drop-ins.
//!
//! They have a binary of their own because one of them changes the environment.
#![allow(warnings, unsafe_code, clippy::all, clippy::restriction)]

include!(concat!(env!("OUT_DIR"), "/shipped.rs"));

fn until_on_time(test: fn()) {
    poolscope_test_support::wait_until("a try that is on time", || {
        std::panic::catch_unwind(test).is_ok()
    });
}
