//! The core, driven through a bare recorder. The gallery drives it through real pools.

mod accounts;
mod child;
#[cfg(target_os = "linux")]
mod forks;
mod harm;
mod layers;
#[cfg(unix)]
mod live;
#[cfg(unix)]
mod portable;
mod reports;
#[cfg(unix)]
mod stacks;
#[cfg(target_os = "linux")]
mod symbols;

use std::panic::Location;

use poolscope_instrument::{
    model::PoolSnapshot,
    recorder::{AcquireMode, Caller, PoolSpec, Recorder},
};

#[track_caller]
fn pool(name: &str, max: usize) -> Recorder {
    let spec = PoolSpec {
        library: "test",
        name: Some(name.into()),
        max: Some(max),
        ..PoolSpec::default()
    };
    Recorder::new(spec, Location::caller())
}

#[track_caller]
fn caller(recorder: &Recorder) -> Caller {
    recorder.caller(Location::caller(), AcquireMode::Blocking)
}

fn snapshot_of(name: &str) -> Option<PoolSnapshot> {
    poolscope_instrument::snapshot().pools.into_iter().find(|pool| pool.name == name)
}
