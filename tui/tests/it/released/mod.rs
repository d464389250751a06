//! What users of a release rely on. Anything may be added; nothing here may go or be renamed.

mod files;
mod names;

/// The folders of the files that each release wrote, oldest first.
const RELEASES: [&str; 2] = ["0.1.0", "22ac92f"];

/// The path of a file that `release` wrote.
fn fixture(release: &str, name: &str) -> String {
    format!("{}/tests/it/released/{release}/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn read(release: &str, name: &str) -> String {
    std::fs::read_to_string(fixture(release, name)).unwrap()
}
