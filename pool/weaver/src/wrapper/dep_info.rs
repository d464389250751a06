//! The list of a crate's sources that the compiler writes, by which Cargo tells whether it is up to date.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::invocation::Unit;

pub(super) struct DepInfo {
    file: PathBuf,
    /// Rules as for `make`, and comments.
    text: String,
}

impl DepInfo {
    pub(super) fn of(unit: &Unit) -> io::Result<Self> {
        let file = unit.out_dir.join(format!("{}.d", unit.stem));
        Ok(Self { text: fs::read_to_string(&file)?, file })
    }

    pub(super) fn move_folder(&mut self, from: &Path, to: &Path) {
        self.text = self.text.replace(&escaped(from), &escaped(to));
    }

    /// Has the crate compiled again once one of `files` is missing or newer.
    pub(super) fn add_files(&mut self, files: impl Iterator<Item = PathBuf>) {
        let files: String = files.map(|file| format!(" {}", escaped(&file))).collect();
        let with_files = |line: &str| match line.contains(": ") && !line.starts_with('#') {
            true => format!("{line}{files}\n"),
            false => format!("{line}\n"),
        };
        self.text = self.text.lines().map(with_files).collect();
    }

    /// Has it compiled again once the variable `name` has another value.
    pub(super) fn add_variable(&mut self, name: &str, value: &str) {
        let value = value.replace('\\', r"\\").replace('\n', r"\n").replace('\r', r"\r");
        self.text += &format!("# env-dep:{name}={value}\n");
    }

    pub(super) fn save(self) -> io::Result<()> {
        fs::write(self.file, self.text)
    }
}

fn escaped(path: &Path) -> String {
    path.to_string_lossy().replace(' ', "\\ ")
}
