//! A package's folder with its woven files in place, and links to all the others.

use std::{collections::BTreeSet, fs, io, os::unix::fs::symlink, path::PathBuf};

use super::invocation::Unit;
use crate::recipes::Woven;

/// How far above a workspace's member its `include_str!("../../README.md")` may reach.
const LEVELS_ABOVE: usize = 2;

/// Removed when it is dropped.
pub(super) struct Shadow {
    /// Stands for `original_top`.
    pub(super) top: PathBuf,
    pub(super) original_top: PathBuf,
    /// Stands for the package's folder.
    pub(super) package: PathBuf,
}

impl Shadow {
    pub(super) fn new(unit: &Unit, woven: &Woven) -> io::Result<Self> {
        // A published package has all that it needs, and thousands of neighbours.
        let levels = if unit.folder.join("Cargo.toml.orig").exists() { 0 } else { LEVELS_ABOVE };
        let original_top =
            unit.folder.ancestors().take(levels + 1).filter(|it| it.parent().is_some()).last();
        let original_top = original_top.unwrap_or(&unit.folder).to_owned();
        let within = unit.folder.strip_prefix(&original_top).map_err(io::Error::other)?;
        // The same at every build, for the sake of a caching wrapper.
        let top = unit.out_dir.join(format!("poolscope-{}", unit.stem));
        let _ = fs::remove_dir_all(&top);
        let shadow = Self { package: top.join(within).components().collect(), top, original_top };

        let files: Vec<_> = woven.keys().map(|file| within.join(file)).collect();
        let folders: BTreeSet<_> = files.iter().flat_map(|file| file.ancestors().skip(1)).collect();
        for folder in &folders {
            fs::create_dir(shadow.top.join(folder))?;
            for entry in fs::read_dir(shadow.original_top.join(folder))? {
                let path = folder.join(entry?.file_name());
                if !folders.contains(path.as_path()) && !files.contains(&path) {
                    symlink(shadow.original_top.join(&path), shadow.top.join(&path))?;
                }
            }
        }
        for (file, text) in woven {
            // Never through a link, into the original.
            io::Write::write_all(
                &mut fs::File::create_new(shadow.package.join(file))?,
                text.as_bytes(),
            )?;
        }
        Ok(shadow)
    }
}

impl Drop for Shadow {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.top);
    }
}
