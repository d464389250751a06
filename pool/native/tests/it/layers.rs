//! The order of the pool's modules.

use poolscope_test_support::layers;

#[test]
fn modules_use_only_those_below_them() {
    layers::assert_rows(
        concat!(env!("CARGO_MANIFEST_DIR"), "/src"),
        &[
            &["bb8", "postgres", "sqlite"],
            &["helpers", "registry"],
            &["builder", "pool"],
            &["get", "pooled"],
            &["engine"],
            &["settings"],
            &["ending", "error", "hook", "manager", "runtime", "state"],
        ],
    );
}
