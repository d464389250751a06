//! How much work the compiler puts into the runtime.

use std::path::Path;

use serde_json::{Value, json};

/// All the woven crates of one program must get the same. So it cannot go by a crate's own flags,
/// which a profile may set for each package.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Profile {
    /// Unoptimised, like the application around it. It compiles in under half the time.
    Debug,
    Optimised,
}

impl Profile {
    /// By the folder that a crate is compiled into. Cargo calls that of `dev` and `test` builds `debug`.
    pub(crate) fn of(out_dir: &Path) -> Self {
        let is_debug = |it: &Path| it.ends_with("debug/deps") || it.ends_with("debug/build");
        if out_dir.ancestors().any(is_debug) { Self::Debug } else { Self::Optimised }
    }

    /// As a table of Cargo's `[profile]`.
    pub(super) fn settings(self) -> Value {
        let (ours, others) = match self {
            Self::Debug => (0, 0),
            Self::Optimised => (3, 2),
        };
        let ours = json!({ "opt-level": ours, "debug": "line-tables-only" });
        json!({
            "inherits": "release", "opt-level": others, "debug": false, "strip": false, "lto": false,
            "panic": "unwind", "codegen-units": 4, "incremental": false,
            // A number that no other build has gives its macro crates an identity of their own.
            "build-override": { "opt-level": 0, "codegen-units": 251 },
            "package": { "poolscope-instrument": ours, "poolscope-hooks": ours },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_debug_build_goes_without_optimisation_in_either_layout() {
        for (folder, profile) in [
            ("/shop/target/debug/deps", Profile::Debug),
            ("/shop/target/aarch64-apple-darwin/debug/build/r2d2/1f/out", Profile::Debug),
            ("/debug/shop/target/release/deps", Profile::Optimised),
            ("/shop/target/production/build/r2d2/1f/out", Profile::Optimised),
        ] {
            assert_eq!(Profile::of(folder.as_ref()), profile, "{folder}");
        }
    }
}
