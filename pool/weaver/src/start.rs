//! Sets a command up so that every Cargo build beneath it is woven.

use std::{
    env, fs, io,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::{self, Command},
    time::SystemTime,
};

use crate::{
    cache::{self, Cache, CacheError, Shelf},
    configured, runtime,
    settings::{self, Options, Settings},
    wrapper,
};

/// What the user may need to be told.
#[derive(Debug)]
pub struct Prepared {
    /// Whether a build will have to compile the runtime first.
    pub is_first_use: bool,
}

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

/// Changes only the environment of `command`. This program must call [`wrapper::run_if_called`].
pub fn prepare(command: &mut Command, options: Options) -> Result<Prepared, StartError> {
    let cache = Cache::open()?;
    let link = link(&cache, &options)?;
    let arguments: Vec<_> = command.get_args().collect();
    let inner_wrapper = match configured::wrapper(&arguments, &env::current_dir()?) {
        Some(ours) if wrapper::is_named_by(&ours) => {
            Settings::inherited().and_then(|outer| outer.inner_wrapper)
        }
        theirs => theirs,
    };
    let is_offline = arguments.iter().any(|word| *word == "--offline" || *word == "--frozen");
    let prepared = Prepared { is_first_use: !runtime::was_ever_built(&cache, &options) };
    let start = settings::hash((process::id(), SystemTime::now()));
    let settings = Settings { options, cache: cache.0.into(), inner_wrapper, is_offline, start };
    let settings = serde_json::to_string(&settings).map_err(io::Error::from)?;
    command.env("RUSTC_WRAPPER", link).env(settings::VARIABLE, settings);
    Ok(prepared)
}

/// A link to this program. Cargo remembers a wrapper's `-vV` by its path, so the salt is in that.
fn link(cache: &Cache, options: &Options) -> io::Result<PathBuf> {
    let program = env::current_exe()?;
    let folder = cache.shelf(Shelf::Wrappers).join(settings::hash((&program, options.salt())));
    let link = folder.join(wrapper::NAME);
    if !(cache::touch(&folder) && is_link_to(&link, &program)) {
        fs::create_dir_all(&folder)?;
        // Several commands may be starting at once.
        symlink(&program, &link)
            .or_else(|error| if is_link_to(&link, &program) { Ok(()) } else { Err(error) })?;
        let _ = cache.trim(Shelf::Wrappers);
    }
    Ok(link)
}

fn is_link_to(link: &Path, program: &Path) -> bool {
    fs::read_link(link).is_ok_and(|target| target == program)
}
