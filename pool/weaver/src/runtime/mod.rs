//! The libraries that woven crates link with, built once for each compiler, target and profile.
//!
//! They stay in the cache. Cargo's own folders are laid out, pruned and cleaned as Cargo and CI see fit.

mod build;
mod exporters;
mod profile;

use std::{
    ffi::OsStr,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::{self, Command},
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use self::build::{Job, Part};
pub(crate) use self::{build::output_of, profile::Profile};
use crate::{
    cache::{self, Cache, Shelf},
    settings::{self, Settings},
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

/// What a woven crate links with.
pub(crate) struct Runtime {
    recorder: Libraries,
    /// These stand in front of the recorder.
    exporters: Option<Libraries>,
    is_for_a_pool: bool,
}

/// A folder of built libraries. No other build ever has its name, so a path stands for its contents.
struct Libraries {
    folder: PathBuf,
    contents: Contents,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    /// The name of the crate that the edits call.
    hooks: String,
    files: Vec<String>,
}

/// The folders that this command has had built, by any compiler and for any target.
pub(crate) fn folders(cache: &Cache) -> impl Iterator<Item = PathBuf> + use<> {
    folders_that_begin(cache, env!("RUNTIME_HASH").to_owned())
}

fn folders_that_begin(cache: &Cache, start: String) -> impl Iterator<Item = PathBuf> + use<> {
    let is_wanted = move |it: &PathBuf| name_of(it).starts_with(&start) && it.extension().is_none();
    cache::entries(&cache.shelf(Shelf::Runtimes)).filter(is_wanted)
}

fn name_of(path: &Path) -> &str {
    path.file_name().and_then(OsStr::to_str).unwrap_or_default()
}

impl Runtime {
    /// For a crate that builds no pool.
    pub(crate) fn get(
        settings: &Settings,
        toolchain: &Toolchain<'_>,
        profile: Profile,
    ) -> io::Result<Self> {
        let recorder = Libraries::get(settings, toolchain, profile, Part::Recorder)?;
        Ok(Self { recorder, exporters: None, is_for_a_pool: false })
    }

    /// The first pool starts the exporters, so only the pool crates need to know of them.
    pub(crate) fn for_a_pool(
        settings: &Settings,
        toolchain: &Toolchain<'_>,
        profile: Profile,
    ) -> io::Result<Self> {
        let Self { recorder, .. } = Self::get(settings, toolchain, profile)?;
        let exports = &settings.options.exports;
        let part = Part::Exporters { exports, recorder: &recorder.folder };
        let exporters = (!exports.is_empty())
            .then(|| Libraries::get(settings, toolchain, profile, part))
            .transpose()?;
        Ok(Self { recorder, exporters, is_for_a_pool: true })
    }

    fn parts(&self) -> impl Iterator<Item = &Libraries> {
        self.exporters.iter().chain([&self.recorder])
    }

    pub(crate) fn folders(&self) -> impl Iterator<Item = &Path> {
        self.parts().map(|part| &*part.folder)
    }

    /// All that a crate needs if it depends on a woven one.
    pub(crate) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.parts().flat_map(Libraries::files)
    }

    /// Those of the library that the edits call.
    pub(crate) fn hooks(&self) -> impl Iterator<Item = PathBuf> {
        self.exporters.as_ref().unwrap_or(&self.recorder).hooks()
    }

    /// With another value in one of these, the crate needs other libraries.
    pub(crate) fn variables(&self) -> impl Iterator<Item = &'static str> {
        self.is_for_a_pool
            .then_some(settings::EXPORTS_VARIABLE)
            .into_iter()
            .chain([cache::VARIABLE])
    }
}

impl Libraries {
    /// Takes them from the cache, or builds them, or waits for the process that is building them.
    fn get(
        settings: &Settings,
        toolchain: &Toolchain<'_>,
        profile: Profile,
        part: Part<'_>,
    ) -> io::Result<Self> {
        let version = Command::new(toolchain.rustc).arg("-vV").output()?.stdout;
        let version = String::from_utf8_lossy(&version);
        let host = version.lines().find_map(|line| line.strip_prefix("host: "));
        let target = toolchain
            .target
            .or(host)
            .ok_or_else(|| io::Error::other("`rustc -vV` names no host"))?;
        let variant = settings::hash((&version, target, profile, part.identity()));
        let key = format!("{}-{variant}", env!("RUNTIME_HASH"));
        let cache = settings.cache();
        let cached = || folders_that_begin(&cache, key.clone()).find_map(Self::open);
        if let Some(libraries) = cached() {
            return Ok(libraries);
        }
        let scratch = cache.shelf(Shelf::Scratch);
        let is_ours = |entry: PathBuf| name_of(&entry).contains(&settings.start);
        let waiting = || {
            let is_another_commands = !cache::entries(&scratch).any(is_ours);
            is_another_commands
                .then(|| "waiting for another command's build of the recorder".into())
        };
        let _lock = settings.progress.during(waiting, || cache.lock())?;
        // Each woven crate of one build would try again, and take as long to fail.
        let failure = scratch.join(format!("{key}-failed-{}", settings.start));
        if let Ok(reason) = fs::read_to_string(&failure) {
            return Err(io::Error::other(reason));
        }
        if let Some(libraries) = cached() {
            return Ok(libraries);
        }
        folders_that_begin(&cache, key.clone()).try_for_each(|damaged| cache::remove(&damaged))?;
        cache.trim(Shelf::Scratch)?;
        let scratch = &scratch.join(format!("{key}-{}", settings.start));
        let job =
            Job { settings, rustc: toolchain.rustc, target, profile, part, key: &key, scratch };
        let name = format!("{key}-{}", settings::hash((process::id(), SystemTime::now())));
        let folder = cache.shelf(Shelf::Runtimes).join(name);
        let built = job.run().and_then(|built| Self::shelve(&built, folder));
        let _ = (cache.trim(Shelf::Scratch), cache.trim(Shelf::Runtimes));
        built.inspect_err(|error| _ = fs::write(failure, error.to_string()))
    }

    /// `None` if any of its files is missing, as after a cleaner has been at them.
    fn open(folder: PathBuf) -> Option<Self> {
        let contents = serde_json::from_slice(&fs::read(folder.join(CONTENTS)).ok()?).ok()?;
        let libraries = Self { folder, contents };
        let is_whole = libraries.files().all(|file| file.is_file());
        (is_whole && cache::touch(&libraries.folder)).then_some(libraries)
    }

    fn shelve(built: &build::Built, folder: PathBuf) -> io::Result<Self> {
        let mut contents = Contents { hooks: built.hooks.to_owned(), files: Vec::new() };
        for file in cache::entries(&built.folder) {
            File::open(&file)?.set_modified(SystemTime::UNIX_EPOCH + LONG_AGO)?;
            contents.files.push(name_of(&file).to_owned());
        }
        fs::write(built.folder.join(CONTENTS), serde_json::to_vec(&contents)?)?;
        fs::rename(&built.folder, &folder)?;
        Ok(Self { folder, contents })
    }

    fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.contents.files.iter().map(|name| self.folder.join(name))
    }

    fn hooks(&self) -> impl Iterator<Item = PathBuf> {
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
        let built = build::Built { folder: root.path().join("built"), hooks: "hooks" };
        fs::create_dir(&built.folder).unwrap();
        for name in ["libhooks-1.rlib", "libitoa-2.rlib"] {
            fs::write(built.folder.join(name), "").unwrap();
        }
        let folder = root.path().join("shelved");
        Libraries::shelve(&built, folder.clone()).unwrap();
        let hooks: Vec<_> = Libraries::open(folder.clone()).unwrap().hooks().collect();
        assert_eq!(hooks, [folder.join("libhooks-1.rlib")]);
        fs::remove_file(folder.join("libitoa-2.rlib")).unwrap();
        assert!(Libraries::open(folder).is_none());
    }
}
