//! The libraries that woven crates link with, built once for each compiler, target and set of exporters.

mod build;

use std::{
    ffi::OsStr,
    fs, io,
    path::{Path, PathBuf},
    process::{self, Command},
};

use crate::{
    cache::{self, Cache, Shelf},
    settings::{self, Options, Settings},
};

/// The hooks' library, as its files are named.
const HOOKS: &str = "libpoolscope_woven-";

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

/// A folder of built libraries.
pub(crate) struct Runtime(PathBuf);

fn family(options: &Options) -> String {
    settings::hash((env!("RUNTIME_HASH"), &options.exports))
}

pub(crate) fn was_ever_built(cache: &Cache, options: &Options) -> bool {
    let family = family(options);
    cache::entries(&cache.shelf(Shelf::Runtimes)).any(|entry| name_of(&entry).starts_with(&family))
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
        let cache = Cache(settings.cache.clone().into());
        let folder = cache.shelf(Shelf::Runtimes).join(&key);
        if cache::touch(&folder) {
            return Ok(Self(folder));
        }
        let _lock = cache.lock()?;
        // Each woven crate of one build would try again, and take as long to fail.
        let failure = cache.shelf(Shelf::Scratch).join(format!("{key}-failed-{}", settings.start));
        if let Ok(reason) = fs::read_to_string(&failure) {
            return Err(io::Error::other(reason));
        }
        if !cache::touch(&folder) {
            cache.trim(Shelf::Scratch)?;
            let scratch = cache.shelf(Shelf::Scratch).join(format!("{key}-{}", process::id()));
            let job = build::Job {
                settings,
                rustc: toolchain.rustc,
                target,
                key: &key,
                scratch: &scratch,
            };
            let built = job.run().and_then(|libraries| fs::rename(libraries, &folder));
            let _ = (cache.trim(Shelf::Scratch), cache.trim(Shelf::Runtimes));
            built.inspect_err(|error| _ = fs::write(failure, error.to_string()))?;
        }
        Ok(Self(folder))
    }

    /// Puts the libraries into `out_dir`, where all that depends on a woven crate will look for them,
    /// rustdoc included. Gives the files of the hooks' own.
    pub(crate) fn install(&self, out_dir: &Path) -> io::Result<Vec<PathBuf>> {
        let mut hooks = Vec::new();
        for library in cache::entries(&self.0) {
            let installed = out_dir.join(name_of(&library));
            if !installed.exists()
                && fs::hard_link(&library, &installed).is_err()
                && !installed.exists()
            {
                let partial = out_dir.join(format!("poolscope-{}.partial", process::id()));
                fs::copy(&library, &partial)?;
                fs::rename(partial, &installed)?;
            }
            if name_of(&library).starts_with(HOOKS) {
                hooks.push(installed);
            }
        }
        if hooks.is_empty() {
            Err(io::Error::other("the cache was cleared meanwhile"))
        } else {
            Ok(hooks)
        }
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
}
