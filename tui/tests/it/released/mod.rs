//! What users of a release rely on. Anything may be added; nothing here may go or be renamed.

mod files;
mod names;

/// The path of a file that release 0.1.0 wrote.
fn fixture(name: &str) -> String {
    format!("{}/tests/it/released/0.1.0/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn read(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}
