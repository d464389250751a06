//! The order of the core's modules.

use poolscope_test_support::layers;

#[test]
fn modules_use_only_those_below_them() {
    layers::assert_rows(
        concat!(env!("CARGO_MANIFEST_DIR"), "/src"),
        &[
            &["drop_in", "recorder", "lifecycle"],
            &["report", "live"],
            &["watchdog"],
            &["rules"],
            &["follow", "server"],
            &["ledger"],
            &["stack", "host"],
            &["settings", "process", "panics", "sync", "clock", "text", "model"],
        ],
    );
}
