//! Finds the shared sources where Git has checked the link out as a plain file, as on Windows.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(unlinked)");
    if !std::path::Path::new("src/shared").is_dir() {
        println!("cargo::rustc-cfg=unlinked");
    }
}
