//! What the drop-ins share, as they watch a pool that is not theirs.

mod additions;
mod connecting;
mod labels;

pub use connecting::Connecting;
pub use labels::{Labels, is_runtime_bound};

/// `assert_no_checkouts` for a pool that records nothing, by upstream's own count.
#[track_caller]
pub fn assert_none_out(out: usize) {
    assert!(out == 0, "the pool has {out} checked out; run with POOLSCOPE=on to see where");
}

/// Whether a pool may open a connection of its own to explain a finding: `POOLSCOPE_PROBE`.
pub fn may_probe() -> bool {
    crate::settings::environment::get().probe.unwrap_or(true)
}
