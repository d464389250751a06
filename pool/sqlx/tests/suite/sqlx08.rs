//! The tests, on the drop-in for sqlx 0.8.

extern crate poolscope_sqlx08 as sqlx;
extern crate sqlx_core08 as sqlx_core;

mod cases;

#[allow(unused_imports, clippy::all, reason = "not our code")]
mod sqlx_pool_tests {
    use crate::cases::upstream::imports::*;

    include!(concat!(env!("OUT_DIR"), "/pool-0.8.rs"));
}
