//! The order of the command's modules.

use poolscope_test_support::layers;

#[test]
fn modules_use_only_those_below_them() {
    layers::assert_rows(
        concat!(env!("CARGO_MANIFEST_DIR"), "/src"),
        &[
            &["cli"],
            &["check", "commands", "demo"],
            &["dashboard", "report"],
            &["config", "recording"],
            &["attach", "launch", "source"],
            &["environment", "format", "interrupt", "messages"],
        ],
    );
}
