//! The core, driven through a bare ledger. The gallery drives it through real pools.

mod accounts;
mod child;
#[cfg(unix)]
mod live;
mod reports;
#[cfg(unix)]
mod stacks;

use std::panic::Location;

use poolscope_instrument::{
    ledger::{Caller, Ledger, Manner, PoolSpec},
    model::PoolSnapshot,
};

#[track_caller]
fn pool(name: &str, max: usize) -> Ledger {
    let spec = PoolSpec {
        library: "test",
        name: Some(name.into()),
        max: Some(max),
        ..PoolSpec::default()
    };
    Ledger::new(spec, Location::caller())
}

#[track_caller]
fn caller(ledger: &Ledger) -> Caller {
    ledger.caller(Location::caller(), Manner::Blocking)
}

fn snapshot_of(name: &str) -> Option<PoolSnapshot> {
    poolscope_instrument::snapshot().pools.into_iter().find(|pool| pool.name == name)
}
