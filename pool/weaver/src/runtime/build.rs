//! Builds the runtime from the source that this program carries.

use std::{
    env,
    ffi::OsStr,
    fs, io,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use flate2::read::GzDecoder;
use serde::Deserialize;
use serde_json::json;

use super::{exporters, name_of};
use crate::{
    cache, configured,
    settings::{self, Settings},
};

const ARCHIVE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/runtime.tar.gz"));

/// The core knows a library's frames by a path such as this, and never blames them.
const SEEMING_PLACE: &str =
    concat!("/poolscope/registry/src/woven/poolscope-", env!("CARGO_PKG_VERSION"));

/// Cargo's variables that say how to reach the registry or a linker. Its others describe the application.
const KEPT_VARIABLES: [&str; 6] =
    ["CARGO_HOME", "CARGO_HTTP_", "CARGO_NET_", "CARGO_REGISTR", "CARGO_SOURCE_", "CARGO_TARGET_"];

/// Not `allow`: Cargo learns from a warning that a target, such as musl, has no dynamic libraries.
const LINTS: &str = "--cap-lints=warn";

/// The crate that the edits call.
pub(super) const HOOKS: &str = "poolscope_woven";
/// The crate that depends on all the others.
pub(super) const ROOT: &str = "poolscope_root";

/// What a [`Job`] has made.
pub(super) struct Libraries {
    pub(super) folder: PathBuf,
    /// [`HOOKS`], or a crate that stands in front of it.
    pub(super) hooks: &'static str,
}

pub(super) struct Job<'a> {
    pub(super) settings: &'a Settings,
    pub(super) rustc: &'a OsStr,
    pub(super) target: &'a str,
    pub(super) key: &'a str,
    /// A folder that does not exist yet.
    pub(super) scratch: &'a Path,
}

/// Where the runtime's dependencies come from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Supply {
    /// The archive, which has those for the command's own platform, and none for exporters.
    Sealed,
    Registry,
}

/// One line of Cargo's JSON output.
#[derive(Deserialize)]
struct Artifact {
    target: ArtifactTarget,
    filenames: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct ArtifactTarget {
    kind: Vec<String>,
}

impl Job<'_> {
    pub(super) fn run(&self) -> io::Result<Libraries> {
        tar::Archive::new(GzDecoder::new(ARCHIVE)).unpack(self.scratch)?;
        let is_sealed_enough = !self.has_exporters() && self.scratch.join("sealed").exists();
        let supplies = &[Supply::Sealed, Supply::Registry][usize::from(!is_sealed_enough)..];
        let mut first_error = None;
        // Specialization is unstable, so a later compiler may refuse it.
        for is_specialized in [true, false] {
            for supply in supplies {
                match self.compile(*supply, is_specialized) {
                    Ok(artifacts) => return self.collect(&artifacts),
                    Err(error) => first_error = first_error.or(Some(error)),
                }
            }
        }
        Err(first_error.unwrap_or_else(|| io::ErrorKind::Other.into()))
    }

    fn has_exporters(&self) -> bool {
        !self.settings.options.exports.is_empty()
    }

    fn manifest(&self, supply: Supply) -> serde_json::Value {
        let woven = match supply {
            Supply::Sealed => "../sealed/poolscope-woven",
            Supply::Registry => "../source/pool/woven",
        };
        let mut manifest = json!({
            "package": { "name": ROOT, "edition": "2021" },
            "workspace": { "resolver": "3" },
            "lib": { "path": "lib.rs" },
            "dependencies": { "poolscope-woven": { "path": woven } },
            // Under a name of its own, which no configuration file of the user's changes.
            "profile": { "woven": {
                "inherits": "release", "opt-level": 2, "debug": false, "strip": false, "lto": false,
                "panic": "unwind", "codegen-units": 4, "incremental": false,
                // A number that no other build has gives its macro crates an identity of their own.
                "build-override": { "opt-level": 0, "codegen-units": 251 },
                "package": {
                    "poolscope-instrument": { "opt-level": 3, "debug": "line-tables-only" },
                    "poolscope-woven": { "opt-level": 3, "debug": "line-tables-only" },
                },
            } },
        });
        if self.has_exporters() {
            let features = &self.settings.options.exports;
            manifest["dependencies"]["poolscope-exporters"] = json!({
                "path": "../source/exporters", "default-features": false, "features": features,
            });
        }
        if supply == Supply::Registry {
            for patched in cache::entries(&self.scratch.join("source/patched")) {
                manifest["patch"]["crates-io"][name_of(&patched)] = json!({ "path": patched });
            }
        }
        manifest
    }

    fn compile(&self, supply: Supply, is_specialized: bool) -> io::Result<Vec<Artifact>> {
        let root = self.scratch.join("root");
        let _ = fs::remove_dir_all(&root);
        fs::create_dir(&root)?;
        fs::write(
            root.join("Cargo.toml"),
            toml::to_string(&self.manifest(supply)).map_err(io::Error::other)?,
        )?;
        fs::write(root.join("lib.rs"), if self.has_exporters() { exporters::ENTRY } else { "" })?;
        if supply == Supply::Registry {
            fs::copy(self.scratch.join("source/Cargo.lock"), root.join("Cargo.lock"))?;
        }
        let mut cargo = self.cargo(is_specialized);
        if supply == Supply::Sealed || self.settings.is_offline {
            cargo.arg("--offline");
        }
        let output = output_of(cargo.current_dir(root))?;
        Ok(output.split(|byte| *byte == b'\n').flat_map(serde_json::from_slice).collect())
    }

    fn flags(&self) -> Vec<String> {
        let mut flags = vec![
            "--cfg=poolscope_woven".to_owned(),
            LINTS.to_owned(),
            // For the application's LTO.
            "-Cembed-bitcode=yes".to_owned(),
            // Apart from the application's own copies of our dependencies.
            format!("-Cmetadata=poolscope-{}", self.key),
        ];
        // Every application shares this build, and none may get the builder's folders through it.
        let sysroot =
            output_of(Command::new(self.rustc).arg("--print=sysroot")).unwrap_or_default();
        let places = [
            (env::home_dir(), "/poolscope/home"),
            (configured::cargo_home(), "/poolscope"),
            (Some(String::from_utf8_lossy(&sysroot).trim().into()), "/poolscope/sysroot"),
            (Some(self.scratch.to_owned()), SEEMING_PLACE),
        ];
        for (folder, place) in places {
            let folder = folder.filter(|folder| folder.parent().is_some());
            flags.extend(folder.map(|it| format!("--remap-path-prefix={}={place}", it.display())));
        }
        flags
    }

    /// The compiler, for a crate of ours that names those in the folder `libraries`.
    pub(super) fn rustc_in(&self, libraries: &Path) -> Command {
        let mut rustc = Command::new(self.rustc);
        rustc.args(self.flags()).args(["--edition=2021", "--target", self.target]);
        rustc.arg("-L").arg(libraries).current_dir(self.scratch);
        for jobs in ["CARGO_MAKEFLAGS", "MAKEFLAGS", "MFLAGS"] {
            rustc.env_remove(jobs);
        }
        rustc
    }

    fn cargo(&self, is_specialized: bool) -> Command {
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
        for name in env::vars_os().flat_map(|(name, _)| name.into_string()) {
            if name.starts_with("CARGO_")
                && !KEPT_VARIABLES.iter().any(|kept| name.starts_with(kept))
            {
                cargo.env_remove(name);
            }
        }
        let mut flags = self.flags();
        flags.extend(is_specialized.then(|| "--cfg=poolscope_specialized".to_owned()));
        // The debug information of an exporter's C code would name the builder's folders.
        cargo.env("CFLAGS", env::var("CFLAGS").unwrap_or_default() + " -g0");
        let built = self.scratch.join("target");
        cargo
            .args(["build", "--profile=woven", "--ignore-rust-version", "--color=never"])
            .args(["--message-format=json-render-diagnostics", "--target", self.target])
            .envs([("CARGO_TARGET_DIR", &built), ("CARGO_BUILD_BUILD_DIR", &built)])
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            .env("RUSTC", self.rustc)
            .env("RUSTC_BOOTSTRAP", "poolscope_woven")
            .envs([("RUSTC_WRAPPER", ""), ("RUSTC_WORKSPACE_WRAPPER", "")])
            .env_remove(settings::VARIABLE)
            // Wrappers that wait for this build hold all the jobs of the application's.
            .env_remove("MAKEFLAGS")
            .env_remove("MFLAGS")
            .stdin(Stdio::null());
        cargo
    }

    /// The target's libraries, and the macro crates that rustc loads along with them.
    fn collect(&self, artifacts: &[Artifact]) -> io::Result<Libraries> {
        let libraries = self.scratch.join("libraries");
        fs::create_dir(&libraries)?;
        let for_host = self.scratch.join("target/woven");
        for Artifact { target, filenames } in artifacts {
            let is_macro = target.kind.iter().any(|kind| kind == "proc-macro");
            let size = |file: &Path| fs::metadata(file).map_or(0, |found| found.len());
            // An rlib has its metadata within it, unless Cargo was told to keep that apart.
            let is_needed = |file: &&PathBuf| size(file) >= size(&file.with_extension("rlib"));
            let needed: Vec<_> = filenames.iter().filter(is_needed).collect();
            for file in needed.into_iter().filter(|file| is_macro || !file.starts_with(&for_host)) {
                fs::rename(file, libraries.join(name_of(file)))?;
            }
        }
        match self.has_exporters() {
            true => exporters::hide(self, libraries),
            false => Ok(Libraries { folder: libraries, hooks: HOOKS }),
        }
    }
}

/// Its standard output, or else its first error.
pub(super) fn output_of(command: &mut Command) -> io::Result<Vec<u8>> {
    let output = command.output()?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let error = said.lines().find(|line| line.starts_with("error")).unwrap_or(said.trim());
        return Err(io::Error::other(error.to_owned()));
    }
    Ok(output.stdout)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cargo_can_still_learn_that_a_target_has_no_dynamic_libraries() {
        let output = Command::new("rustc")
            .args(["-", "--print=file-names", "--crate-type=dylib", LINTS])
            .arg("--target=x86_64-unknown-linux-musl")
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains("unsupported crate type"), "{said}");
    }
}
