//! Sets a command up so that every Cargo build beneath it is woven.

use std::{
    env,
    ffi::OsString,
    fs, io,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::{self, Command},
    time::SystemTime,
};

use crate::{
    cache::{self, Cache, CacheError, Shelf},
    configured::Tool,
    progress::Progress,
    settings::{self, Options, Settings},
};

/// Why nothing can be woven.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The cache is needed.
    #[error(transparent)]
    Cache(#[from] CacheError),
    /// The file system refused.
    #[error("cannot set up the compiler wrapper: {0}")]
    Wrapper(#[from] io::Error),
}

/// Changes only the environment of `command`. This program must call `run_if_called`.
///
/// Each program starts with the variables `built_in`, whose entries come before those of its environment.
pub fn prepare(
    command: &mut Command,
    options: Options,
    built_in: &[(&str, String)],
) -> Result<(), StartError> {
    let cache = Cache::open()?;
    let links = links(&cache, &options)?;
    let (arguments, here): (Vec<_>, _) = (command.get_args().collect(), env::current_dir()?);
    let theirs = |tool: Tool, of_outer: fn(Settings) -> Option<OsString>| match tool
        .configured(&arguments, &here)
    {
        Some(ours) if Tool::linked_as(&ours).is_some() => Settings::inherited().and_then(of_outer),
        theirs => theirs,
    };
    let settings = Settings {
        options,
        cache: cache.0.clone().into(),
        inner_wrapper: theirs(Tool::RustcWrapper, |outer| outer.inner_wrapper),
        rustdoc: theirs(Tool::Rustdoc, |outer| outer.rustdoc),
        is_offline: arguments.iter().any(|word| *word == "--offline" || *word == "--frozen"),
        start: settings::hash((process::id(), SystemTime::now())),
        progress: Progress::of_this_process(),
    };
    let built_in: String =
        built_in.iter().map(|(name, entries)| format!("{name}={entries}\n")).collect();
    command
        .env(settings::BUILT_IN_VARIABLE, built_in)
        .envs(Tool::ALL.map(|tool| (tool.variable(), links.join(tool.link_name()))))
        .env(settings::VARIABLE, serde_json::to_string(&settings).map_err(io::Error::from)?)
        .env(settings::EXPORTS_VARIABLE, settings::hash(&settings.options.exports))
        // Cargo compiles the woven crates again when this changes.
        .env(cache::VARIABLE, cache.0);
    Ok(())
}

/// A folder of links to this program. Cargo remembers a wrapper's `-vV` by its path, so the salt is in that.
fn links(cache: &Cache, options: &Options) -> io::Result<PathBuf> {
    let program = env::current_exe()?;
    let folder = cache.shelf(Shelf::Wrappers).join(settings::hash((&program, options.salt())));
    for link in Tool::ALL.map(|tool| folder.join(tool.link_name())) {
        if !(cache::touch(&folder) && is_link_to(&link, &program)) {
            fs::create_dir_all(&folder)?;
            // Several commands may be starting at once.
            symlink(&program, &link)
                .or_else(|error| if is_link_to(&link, &program) { Ok(()) } else { Err(error) })?;
            let _ = cache.trim(Shelf::Wrappers);
        }
    }
    Ok(folder)
}

fn is_link_to(link: &Path, program: &Path) -> bool {
    fs::read_link(link).is_ok_and(|target| target == program)
}
