//! A folder's files, in memory.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use crate::Result;

pub(crate) type Files = BTreeMap<PathBuf, Vec<u8>>;

/// All that is under `folder`, as if that were at `place`. Hidden files are left out.
pub(crate) fn read(folder: &Path, place: &Path) -> Result<Files> {
    let mut files = Files::new();
    for entry in fs::read_dir(folder).map_err(|error| format!("{}: {error}", folder.display()))? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        if name.as_encoded_bytes().starts_with(b".") {
            continue;
        } else if path.is_dir() {
            files.extend(read(&path, &place.join(name))?);
        } else {
            files.insert(place.join(name), fs::read(path)?);
        }
    }
    Ok(files)
}

pub(crate) fn write(files: &Files, folder: &Path) -> Result<()> {
    for (path, bytes) in files {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, bytes)?;
    }
    Ok(())
}
