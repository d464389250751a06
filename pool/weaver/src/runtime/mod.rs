//! The libraries that woven crates link with, built once for each compiler, target and set of exporters.
//!
//! They stay in the cache. Cargo's own folders are laid out, pruned and cleaned as Cargo and CI see fit.

mod build;
mod exporters;

use std::{
    ffi::OsStr,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::{self, Command},
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use crate::{
    cache::{self, Cache, Shelf},
    settings::{self, Options, Settings},
};

/// The file that describes the others in a runtime's folder.
const CONTENTS: &str = "contents.json";

/// The age of every library. Cargo would take one that is made during a build for a change since.
const LONG_AGO: Duration = Duration::from_secs(1_000_000_000);

/// The compiler that the application is built with, and for what.
pub(crate) struct Toolchain<'a> {
    pub(crate) rustc: &'a OsStr,
    /// `None` for the compiler's own platform.
    pub(crate) target: Option<&'a str>,
}

impl Toolchain<'_> {
    /// The recorder needs an operating system's threads, which a web front end or firmware lacks.
    pub(crate) fn can_record(&self) -> bool {
        let is_bare = |part: &str| part.starts_with("wasm") || part == "none";
        !self.target.is_some_and(|target| target.split('-').any(is_bare))
    }
}

/// A folder of built libraries. No other build ever has its name, so a path stands for its contents.
pub(crate) struct Runtime {
    folder: PathBuf,
    contents: Contents,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    /// The name of the crate that the edits call.
    hooks: String,
    files: Vec<String>,
}

fn family(options: &Options) -> String {
    settings::hash((env!("RUNTIME_HASH"), &options.exports))
}

/// The folders of the runtimes that these options have had built, by any compiler and for any target.
pub(crate) fn folders(cache: &Cache, options: &Options) -> impl Iterator<Item = PathBuf> + use<> {
    folders_that_begin(cache, family(options))
}

fn folders_that_begin(cache: &Cache, start: String) -> impl Iterator<Item = PathBuf> + use<> {
    let is_wanted = move |it: &PathBuf| name_of(it).starts_with(&start) && it.extension().is_none();
    cache::entries(&cache.shelf(Shelf::Runtimes)).filter(is_wanted)
}

fn name_of(path: &Path) -> &str {
    path.file_name().and_then(OsStr::to_str).unwrap_or_default()
}

impl Runtime {
    /// Takes it from the cache, or builds it, or waits for the process that is building it.
    pub(crate) fn get(settings: &Settings, toolchain: &Toolchain<'_>) -> io::Result<Self> {
        let version = Command::new(toolchain.rustc).arg("-vV").output()?.stdout;
        let version = String::from_utf8_lossy(&version);
        let host = version.lines().find_map(|line| line.strip_prefix("host: "));
        let target = toolchain
            .target
            .or(host)
            .ok_or_else(|| io::Error::other("`rustc -vV` names no host"))?;
        let key = format!("{}-{}", family(&settings.options), settings::hash((&version, target)));
        let cache = settings.cache();
        let cached = || folders_that_begin(&cache, key.clone()).find_map(Self::open);
        if let Some(runtime) = cached() {
            return Ok(runtime);
        }
        let _lock = cache.lock()?;
        // Each woven crate of one build would try again, and take as long to fail.
        let failure = cache.shelf(Shelf::Scratch).join(format!("{key}-failed-{}", settings.start));
        if let Ok(reason) = fs::read_to_string(&failure) {
            return Err(io::Error::other(reason));
        }
        if let Some(runtime) = cached() {
            return Ok(runtime);
        }
        folders_that_begin(&cache, key.clone()).try_for_each(|damaged| cache::remove(&damaged))?;
        cache.trim(Shelf::Scratch)?;
        let name = format!("{key}-{}", settings::hash((process::id(), SystemTime::now())));
        let scratch = cache.shelf(Shelf::Scratch).join(&name);
        let job =
            build::Job { settings, rustc: toolchain.rustc, target, key: &key, scratch: &scratch };
        let folder = cache.shelf(Shelf::Runtimes).join(name);
        let built = job.run().and_then(|built| Self::shelve(&built, folder));
        let _ = (cache.trim(Shelf::Scratch), cache.trim(Shelf::Runtimes));
        built.inspect_err(|error| _ = fs::write(failure, error.to_string()))
    }

    /// `None` if any of its files is missing, as after a cleaner has been at them.
    fn open(folder: PathBuf) -> Option<Self> {
        let contents = serde_json::from_slice(&fs::read(folder.join(CONTENTS)).ok()?).ok()?;
        let runtime = Self { folder, contents };
        let is_whole = runtime.files().all(|file| file.is_file());
        (is_whole && cache::touch(&runtime.folder)).then_some(runtime)
    }

    fn shelve(built: &build::Libraries, folder: PathBuf) -> io::Result<Self> {
        let mut contents = Contents { hooks: built.hooks.to_owned(), files: Vec::new() };
        for file in cache::entries(&built.folder) {
            File::open(&file)?.set_modified(SystemTime::UNIX_EPOCH + LONG_AGO)?;
            contents.files.push(name_of(&file).to_owned());
        }
        fs::write(built.folder.join(CONTENTS), serde_json::to_vec(&contents)?)?;
        fs::rename(&built.folder, &folder)?;
        Ok(Self { folder, contents })
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// All that a crate needs if it depends on a woven one.
    pub(crate) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.contents.files.iter().map(|name| self.folder.join(name))
    }

    /// Those of the library that the edits call.
    pub(crate) fn hooks(&self) -> impl Iterator<Item = PathBuf> {
        let start = format!("lib{}-", self.contents.hooks);
        self.files().filter(move |file| name_of(file).starts_with(&start))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_with_no_operating_system_cannot_record() {
        let can_record = |target| Toolchain { rustc: "rustc".as_ref(), target }.can_record();
        let with = [None, Some("aarch64-unknown-linux-musl"), Some("x86_64-pc-windows-gnu")];
        let without = ["wasm32-unknown-unknown", "wasm32-wasip1", "thumbv7em-none-eabihf"];
        assert_eq!(with.map(can_record), [true; 3]);
        assert_eq!(without.map(Some).map(can_record), [false; 3]);
    }

    #[test]
    fn a_runtime_that_has_lost_a_file_is_not_used() {
        let root = tempfile::tempdir().unwrap();
        let built = build::Libraries { folder: root.path().join("built"), hooks: "hooks" };
        fs::create_dir(&built.folder).unwrap();
        for name in ["libhooks-1.rlib", "libitoa-2.rlib"] {
            fs::write(built.folder.join(name), "").unwrap();
        }
        let folder = root.path().join("shelved");
        Runtime::shelve(&built, folder.clone()).unwrap();
        let hooks: Vec<_> = Runtime::open(folder.clone()).unwrap().hooks().collect();
        assert_eq!(hooks, [folder.join("libhooks-1.rlib")]);
        fs::remove_file(folder.join("libitoa-2.rlib")).unwrap();
        assert!(Runtime::open(folder).is_none());
    }
}
