//! The user's folder of built runtimes, and of links to the wrapper.
//!
//! Each entry is made under another name and then renamed, so a killed build leaves no half of one.

use std::{
    env,
    fs::{self, DirBuilder, File},
    io,
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::{self, Path, PathBuf},
    time::SystemTime,
};

use rustix::fs::{FlockOperation, flock};

pub(crate) const VARIABLE: &str = "POOLSCOPE_CACHE_DIR";

/// One kind of entry. Only these folders and the lock are ours: the cache may be set to any folder.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Shelf {
    Runtimes,
    Wrappers,
    /// The build that is under way or was killed, and why the last one failed.
    Scratch,
}

impl Shelf {
    const ALL: [Self; 3] = [Self::Runtimes, Self::Wrappers, Self::Scratch];

    fn name_and_capacity(self) -> (&'static str, usize) {
        match self {
            Self::Runtimes => ("poolscope-runtimes", 16),
            Self::Wrappers => ("poolscope-wrappers", 64),
            Self::Scratch => ("poolscope-scratch", 0),
        }
    }
}

/// Where it is.
#[derive(Debug)]
pub struct Cache(pub(crate) PathBuf);

/// Why the cache cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum CacheError {
    /// Nothing says where it is.
    #[error("there is no home folder for the cache: set POOLSCOPE_CACHE_DIR")]
    Homeless,
    /// Another user could put code of theirs into the application.
    #[error(
        "other users can write to the cache {0:?}: set POOLSCOPE_CACHE_DIR to a folder of your own"
    )]
    Shared(PathBuf),
    /// The file system refused.
    #[error("cannot use the cache {0:?}: {1}; POOLSCOPE_CACHE_DIR chooses another")]
    Unusable(PathBuf, io::Error),
}

impl Cache {
    /// Finds it, and creates it if need be.
    pub fn open() -> Result<Self, CacheError> {
        let variable =
            |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let of_user = variable("XDG_CACHE_HOME").filter(|path| path.is_absolute());
        let of_user = of_user.or_else(|| Some(env::home_dir()?.join(".cache")));
        let folder = variable(VARIABLE).or_else(|| Some(of_user?.join("poolscope")));
        Self::at(&folder.ok_or(CacheError::Homeless)?)
    }

    fn at(folder: &Path) -> Result<Self, CacheError> {
        let unusable = |error| CacheError::Unusable(folder.to_owned(), error);
        let cache = Self(path::absolute(folder).map_err(unusable)?);
        for shelf in Shelf::ALL.map(|shelf| cache.shelf(shelf)) {
            DirBuilder::new().recursive(true).mode(0o700).create(&shelf).map_err(unusable)?;
            // The folder above may be open to the user's group, as `mkdir` leaves it on many systems.
            for (path, strangers) in [(&cache.0, 0o002), (&shelf, 0o022)] {
                let found = fs::metadata(path).map_err(unusable)?;
                if found.uid() != rustix::process::geteuid().as_raw()
                    || found.mode() & strangers != 0
                {
                    return Err(CacheError::Shared(path.clone()));
                }
            }
        }
        Ok(cache)
    }

    /// Its folder.
    pub fn folder(&self) -> &Path {
        &self.0
    }

    /// The bytes that it takes.
    pub fn size(&self) -> u64 {
        fn size(path: &Path) -> u64 {
            match fs::symlink_metadata(path) {
                Ok(found) if found.is_dir() => entries(path).map(|entry| size(&entry)).sum(),
                Ok(found) if found.is_file() => found.len(),
                _ => 0,
            }
        }
        Shelf::ALL.iter().map(|shelf| size(&self.shelf(*shelf))).sum()
    }

    /// Removes all that was built. The links stay, as running builds call them.
    pub fn clear(&self) -> Result<(), CacheError> {
        let clear = || {
            let _lock = self.lock()?;
            [Shelf::Runtimes, Shelf::Scratch].iter().try_for_each(|shelf| self.keep(*shelf, 0))
        };
        clear().map_err(|error| CacheError::Unusable(self.0.clone(), error))
    }

    pub(crate) fn shelf(&self, shelf: Shelf) -> PathBuf {
        self.0.join(shelf.name_and_capacity().0)
    }

    /// Waits until no other process is building. The lock ends with the file, or with the process.
    pub(crate) fn lock(&self) -> io::Result<File> {
        let file = File::open(self.shelf(Shelf::Scratch))?;
        flock(&file, FlockOperation::LockExclusive)?;
        Ok(file)
    }

    /// Removes the entries that `shelf` has no room for, the least recently used first.
    pub(crate) fn trim(&self, shelf: Shelf) -> io::Result<()> {
        self.keep(shelf, shelf.name_and_capacity().1)
    }

    fn keep(&self, shelf: Shelf, count: usize) -> io::Result<()> {
        let mut all: Vec<_> = entries(&self.shelf(shelf)).collect();
        all.sort_by_cached_key(|entry| fs::metadata(entry).and_then(|found| found.modified()).ok());
        all.iter().rev().skip(count).try_for_each(|entry| remove(entry))
    }
}

pub(crate) fn remove(entry: &Path) -> io::Result<()> {
    // Out of sight first, so that nobody takes a part of it for the whole.
    let doomed = entry.with_extension("removed");
    fs::rename(entry, &doomed)?;
    if doomed.is_dir() { fs::remove_dir_all(doomed) } else { fs::remove_file(doomed) }
}

/// Marks `entry` as just used. False if it does not exist.
pub(crate) fn touch(entry: &Path) -> bool {
    File::open(entry).inspect(|folder| _ = folder.set_modified(SystemTime::now())).is_ok()
}

pub(crate) fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

#[cfg(test)]
mod tests {
    use std::{fs::Permissions, os::unix::fs::PermissionsExt, time::Duration};

    use super::*;

    #[test]
    fn the_least_recently_used_runtimes_go_and_clearing_spares_what_is_not_ours() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::at(folder.path()).unwrap();
        let runtime = |number: u64| cache.shelf(Shelf::Runtimes).join(number.to_string());
        let capacity = Shelf::Runtimes.name_and_capacity().1 as u64;
        for number in 0..capacity + 2 {
            fs::create_dir(runtime(number)).unwrap();
            fs::write(runtime(number).join("lib"), "1234").unwrap();
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(number);
            File::open(runtime(number)).unwrap().set_modified(time).unwrap();
        }
        assert!(touch(&runtime(0)));
        cache.trim(Shelf::Runtimes).unwrap();
        assert_eq!([0, 1, 2, 3].map(|number| runtime(number).exists()), [true, false, false, true]);

        fs::write(folder.path().join("notes"), "mine").unwrap();
        assert_eq!(cache.size(), 4 * capacity);
        cache.clear().unwrap();
        assert_eq!((cache.size(), folder.path().join("notes").exists()), (0, true));
    }

    #[test]
    fn it_is_private_and_a_folder_that_others_can_write_to_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::at(&folder.path().join("new")).unwrap();
        assert_eq!(fs::metadata(cache.folder()).unwrap().mode() & 0o777, 0o700);
        fs::set_permissions(cache.folder(), Permissions::from_mode(0o777)).unwrap();
        assert!(matches!(Cache::at(cache.folder()), Err(CacheError::Shared(_))));
    }
}
