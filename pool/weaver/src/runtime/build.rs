//! Builds the runtime from the source that this program carries.

use std::{
    collections::BTreeSet,
    env,
    ffi::OsStr,
    fs::{self, File},
    hash::Hash,
    io::{self, BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use flate2::read::GzDecoder;
use serde::Deserialize;
use serde_json::json;

use super::{exporters, name_of, profile::Profile};
use crate::{
    cache, configured,
    settings::{self, Export, Settings},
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
pub(super) const HOOKS: &str = "poolscope_hooks";

/// What a [`Job`] has made.
pub(super) struct Built {
    pub(super) folder: PathBuf,
    /// [`HOOKS`], or a crate that stands in front of it.
    pub(super) hooks: &'static str,
}

/// The two are built apart, so that adding exporters leaves the recorder, and all that uses it, as it is.
#[derive(Clone, Copy)]
pub(super) enum Part<'a> {
    Recorder,
    /// `recorder` is the folder of the one that they read.
    Exporters {
        exports: &'a BTreeSet<Export>,
        recorder: &'a Path,
    },
}

impl Part<'_> {
    /// The same wherever the cache is.
    pub(super) fn identity(&self) -> impl Hash {
        match self {
            Self::Recorder => None,
            Self::Exporters { exports, recorder } => Some((exports, name_of(recorder))),
        }
    }
}

pub(super) struct Job<'a> {
    pub(super) settings: &'a Settings,
    pub(super) rustc: &'a OsStr,
    pub(super) target: &'a str,
    pub(super) profile: Profile,
    pub(super) part: Part<'a>,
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

impl Artifact {
    fn is_of(&self, kind: &str) -> bool {
        self.target.kind.iter().any(|it| it == kind)
    }
}

impl Job<'_> {
    pub(super) fn run(&self) -> io::Result<Built> {
        let name = match self.part {
            Part::Recorder => "the recorder",
            Part::Exporters { .. } => "the exporters",
        };
        let (progress, start, done) =
            (&self.settings.progress, Instant::now(), AtomicUsize::new(0));
        progress.tell(&format!("compiling {name}, once for this compiler and profile"));
        let state = || Some(format!("compiling {name}: {} crates done", done.load(Relaxed)));
        let built = progress.during(state, || self.build(&done))?;
        progress.tell(&format!("compiled {name} in {}s", start.elapsed().as_secs()));
        Ok(built)
    }

    fn build(&self, done: &AtomicUsize) -> io::Result<Built> {
        tar::Archive::new(GzDecoder::new(ARCHIVE)).unpack(self.scratch)?;
        if let Part::Exporters { recorder, .. } = self.part {
            let libraries = self.collect(&self.compile(Supply::Registry, false, done)?)?;
            return exporters::hide(self, &libraries, recorder);
        }
        let is_sealed = self.scratch.join("sealed").exists();
        let supplies = &[Supply::Sealed, Supply::Registry][usize::from(!is_sealed)..];
        let mut first_error = None;
        // Specialization is unstable, so a later compiler may refuse it.
        for is_specialized in [true, false] {
            for supply in supplies {
                match self.compile(*supply, is_specialized, done) {
                    Ok(artifacts) => {
                        return Ok(Built { folder: self.collect(&artifacts)?, hooks: HOOKS });
                    }
                    Err(error) => first_error = first_error.or(Some(error)),
                }
            }
        }
        Err(first_error.unwrap_or_else(|| io::ErrorKind::Other.into()))
    }

    fn manifest(&self, supply: Supply) -> serde_json::Value {
        let mut manifest = json!({
            "package": { "name": self.root(), "edition": "2021" },
            "workspace": { "resolver": "3" },
            "lib": { "path": "lib.rs" },
            // Under a name of its own, which no configuration file of the user's changes.
            "profile": { "woven": self.profile.settings() },
        });
        manifest["dependencies"] = match (self.part, supply) {
            (Part::Exporters { exports, .. }, _) => json!({ "poolscope-exporters": {
                "path": "../source/exporters", "default-features": false, "features": exports,
            } }),
            (Part::Recorder, Supply::Sealed) => {
                json!({ "poolscope-hooks": { "path": "../sealed/poolscope-hooks" } })
            }
            (Part::Recorder, Supply::Registry) => {
                for patched in cache::entries(&self.scratch.join("source/patched")) {
                    manifest["patch"]["crates-io"][name_of(&patched)] = json!({ "path": patched });
                }
                json!({ "poolscope-hooks": { "path": "../source/pool/hooks" } })
            }
        };
        manifest
    }

    /// The crate that depends on all the others.
    fn root(&self) -> &'static str {
        match self.part {
            Part::Recorder => "poolscope_root",
            Part::Exporters { .. } => exporters::ROOT,
        }
    }

    fn compile(
        &self,
        supply: Supply,
        is_specialized: bool,
        done: &AtomicUsize,
    ) -> io::Result<Vec<Artifact>> {
        let root = self.scratch.join("root");
        let _ = fs::remove_dir_all(&root);
        fs::create_dir(&root)?;
        fs::write(
            root.join("Cargo.toml"),
            toml::to_string(&self.manifest(supply)).map_err(io::Error::other)?,
        )?;
        let mut flags = self.flags();
        flags.extend(is_specialized.then(|| "--cfg=poolscope_specialized".to_owned()));
        match self.part {
            Part::Recorder => fs::write(root.join("lib.rs"), "")?,
            Part::Exporters { recorder, .. } => {
                fs::write(root.join("lib.rs"), exporters::ENTRY)?;
                flags.extend(exporters::flags_to_use(recorder));
            }
        }
        if supply == Supply::Registry {
            fs::copy(self.scratch.join("source/Cargo.lock"), root.join("Cargo.lock"))?;
        }
        let (mut cargo, log) = (self.cargo(&flags), root.join("log"));
        if supply == Supply::Sealed || self.settings.is_offline {
            cargo.arg("--offline");
        }
        let mut cargo =
            cargo.current_dir(root).stdout(Stdio::piped()).stderr(File::create(&log)?).spawn()?;
        let lines = cargo.stdout.take().into_iter().flat_map(|it| BufReader::new(it).lines());
        done.store(0, Relaxed);
        let artifacts = lines
            .map_while(Result::ok)
            .flat_map(|line| serde_json::from_str::<Artifact>(&line))
            .inspect(|it| _ = done.fetch_add(usize::from(!it.is_of("custom-build")), Relaxed))
            .collect();
        if cargo.wait()?.success() { Ok(artifacts) } else { Err(first_error(&fs::read(log)?)) }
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

    /// The compiler, for a crate of ours that names those in `folders`.
    pub(super) fn rustc_in(&self, folders: &[&Path]) -> Command {
        let mut rustc = Command::new(self.rustc);
        rustc.args(self.flags()).args(["--edition=2021", "--target", self.target]);
        rustc.args(folders.iter().flat_map(|it| [Path::new("-L"), it])).current_dir(self.scratch);
        for jobs in ["CARGO_MAKEFLAGS", "MAKEFLAGS", "MFLAGS"] {
            rustc.env_remove(jobs);
        }
        rustc
    }

    fn cargo(&self, flags: &[String]) -> Command {
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
        for name in env::vars_os().flat_map(|(name, _)| name.into_string()) {
            if name.starts_with("CARGO_")
                && !KEPT_VARIABLES.iter().any(|kept| name.starts_with(kept))
            {
                cargo.env_remove(name);
            }
        }
        // The debug information of an exporter's C code would name the builder's folders.
        cargo.env("CFLAGS", env::var("CFLAGS").unwrap_or_default() + " -g0");
        let built = self.scratch.join("target");
        cargo
            .args(["build", "--profile=woven", "--ignore-rust-version", "--color=never"])
            .args(["--message-format=json-render-diagnostics", "--target", self.target])
            .envs([("CARGO_TARGET_DIR", &built), ("CARGO_BUILD_BUILD_DIR", &built)])
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            .env("RUSTC", self.rustc)
            .env("RUSTC_BOOTSTRAP", "poolscope_hooks")
            .envs([("RUSTC_WRAPPER", ""), ("RUSTC_WORKSPACE_WRAPPER", "")])
            .env_remove(settings::VARIABLE)
            // Wrappers that wait for this build hold all the jobs of the application's.
            .env_remove("MAKEFLAGS")
            .env_remove("MFLAGS")
            .stdin(Stdio::null());
        cargo
    }

    /// The target's libraries, and the macro crates that rustc loads along with them.
    fn collect(&self, artifacts: &[Artifact]) -> io::Result<PathBuf> {
        let libraries = self.scratch.join("libraries");
        fs::create_dir(&libraries)?;
        let for_host = self.scratch.join("target/woven");
        for artifact in artifacts {
            let is_macro = artifact.is_of("proc-macro");
            let size = |file: &Path| fs::metadata(file).map_or(0, |found| found.len());
            // An rlib has its metadata within it, unless Cargo was told to keep that apart.
            let is_needed = |file: &&PathBuf| size(file) >= size(&file.with_extension("rlib"));
            let needed: Vec<_> = artifact.filenames.iter().filter(is_needed).collect();
            for file in needed.into_iter().filter(|file| is_macro || !file.starts_with(&for_host)) {
                fs::rename(file, libraries.join(name_of(file)))?;
            }
        }
        Ok(libraries)
    }
}

/// Its standard output, or else its first error.
pub(crate) fn output_of(command: &mut Command) -> io::Result<Vec<u8>> {
    let output = command.output()?;
    if output.status.success() { Ok(output.stdout) } else { Err(first_error(&output.stderr)) }
}

fn first_error(stderr: &[u8]) -> io::Error {
    let said = String::from_utf8_lossy(stderr);
    io::Error::other(said.lines().find(|line| line.starts_with("error")).unwrap_or(said.trim()))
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
