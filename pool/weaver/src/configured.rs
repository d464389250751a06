//! The programs that Cargo would have used, which our variables hide from it.

use std::{
    env,
    ffi::{OsStr, OsString},
    fs,
    path::{Path, PathBuf},
};

use toml::{Table, Value};

/// Cargo refuses files that include each other, so this only has to end the search.
const MAX_INCLUDE_DEPTH: u8 = 8;

/// A program that Cargo lets one choose.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tool {
    RustcWrapper,
    Rustdoc,
}

impl Tool {
    pub(crate) const ALL: [Self; 2] = [Self::RustcWrapper, Self::Rustdoc];

    /// The variable that wins over all other settings.
    pub(crate) fn variable(self) -> &'static str {
        match self {
            Self::RustcWrapper => "RUSTC_WRAPPER",
            Self::Rustdoc => "RUSTDOC",
        }
    }

    /// Its key in the table `build`.
    fn key(self) -> &'static str {
        match self {
            Self::RustcWrapper => "rustc-wrapper",
            Self::Rustdoc => "rustdoc",
        }
    }

    /// The name of the link by which Cargo calls this program in that one's place.
    pub(crate) fn link_name(self) -> &'static str {
        match self {
            Self::RustcWrapper => "poolscope-rustc",
            Self::Rustdoc => "poolscope-rustdoc",
        }
    }

    /// Which of our links `program` is.
    pub(crate) fn linked_as(program: &OsStr) -> Option<Self> {
        let name = Path::new(program).file_name()?;
        Self::ALL.into_iter().find(|tool| name == tool.link_name())
    }

    /// Looks where Cargo does, in its order. `arguments` are the command's, and `folder` is where it runs.
    pub(crate) fn configured(self, arguments: &[&OsStr], folder: &Path) -> Option<OsString> {
        let variable = |name: &str| Some(placed(&env::var_os(name)?, folder));
        variable(self.variable())
            .or_else(|| self.in_arguments(arguments, folder))
            .or_else(|| variable(&format!("CARGO_BUILD_{}", self.variable())))
            .or_else(|| self.in_folders(folder, cargo_home()))
            .filter(|program| !program.is_empty())
    }

    fn in_arguments(self, arguments: &[&OsStr], folder: &Path) -> Option<OsString> {
        let words: Vec<_> = arguments
            .iter()
            .filter_map(|word| word.to_str())
            .take_while(|word| *word != "--")
            .collect();
        let mut values = words.windows(2).rev().flat_map(|pair| match pair {
            ["--config", value] => Some(*value),
            _ => pair.iter().rev().find_map(|word| word.strip_prefix("--config=")),
        });
        values.find_map(|value| {
            let in_text = || self.in_text(value, folder, folder, 0);
            self.in_file(&folder.join(value), 0).or_else(in_text)
        })
    }

    fn in_folders(self, folder: &Path, home: Option<PathBuf>) -> Option<OsString> {
        let folders = folder.ancestors().map(|folder| folder.join(".cargo")).chain(home);
        folders
            .flat_map(|folder| ["config", "config.toml"].map(|name| folder.join(name)))
            .find_map(|file| self.in_file(&file, 0))
    }

    fn in_file(self, file: &Path, depth: u8) -> Option<OsString> {
        let folder = file.parent()?;
        self.in_text(&fs::read_to_string(file).ok()?, folder, folder.parent()?, depth)
    }

    /// An included file's path starts in `folder`, and a program's in `base`.
    fn in_text(self, text: &str, folder: &Path, base: &Path, depth: u8) -> Option<OsString> {
        let table: Table = text.parse().ok()?;
        let own = table.get("build").and_then(|build| build.get(self.key())?.as_str());
        own.map(|program| placed(program.as_ref(), base)).or_else(|| {
            let included =
                table.get("include")?.as_array().filter(|_| depth < MAX_INCLUDE_DEPTH)?;
            let paths = included.iter().rev().map(|entry| entry.get("path").unwrap_or(entry));
            paths
                .flat_map(Value::as_str)
                .find_map(|path| self.in_file(&folder.join(path), depth + 1))
        })
    }
}

pub(crate) fn cargo_home() -> Option<PathBuf> {
    env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")))
}

/// A bare name is left for `PATH`.
fn placed(program: &OsStr, base: &Path) -> OsString {
    if program.as_encoded_bytes().contains(&b'/') {
        base.join(program).into()
    } else {
        program.to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::{Tool::RustcWrapper, *};

    fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in files {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), text).unwrap();
        }
        root
    }

    #[test]
    fn the_nearest_file_counts_and_a_path_in_it_starts_above_its_folder() {
        let root = folder_with(&[
            (".cargo/config.toml", "[build]\r\nrustc-wrapper = 'sccache'\nrustdoc = 'doc'"),
            ("app/.cargo/config.toml", "build.rustc-wrapper = 'tools/wrap'"),
        ]);
        let found = |tool: Tool, folder| tool.in_folders(&root.path().join(folder), None).unwrap();
        assert_eq!(found(RustcWrapper, "other"), "sccache");
        assert_eq!(found(RustcWrapper, "app/src"), root.path().join("app/tools/wrap"));
        assert_eq!(found(Tool::Rustdoc, "app/src"), "doc");
    }

    #[test]
    fn a_file_wins_over_those_that_it_includes_and_the_last_of_those_over_the_rest() {
        let root = folder_with(&[
            (
                ".cargo/config.toml",
                "include = ['a.toml', { path = 'ci/b.toml' }, { path = 'gone.toml', optional = true }]\n\
                 build.rustdoc = 'own'",
            ),
            (".cargo/a.toml", "build = { rustc-wrapper = 'first', rustdoc = 'first' }"),
            (".cargo/ci/b.toml", "include = ['c.toml', 'b.toml']"),
            (".cargo/ci/c.toml", "build.rustc-wrapper = 'tools/last'"),
        ]);
        let found = |tool: Tool| tool.in_folders(root.path(), None).unwrap();
        assert_eq!(found(RustcWrapper), root.path().join(".cargo/tools/last"));
        assert_eq!(found(Tool::Rustdoc), "own");
    }

    #[test]
    fn cargos_own_arguments_can_name_it() {
        let found = |line: &str| {
            let words: Vec<_> = line.split(' ').map(OsStr::new).collect();
            RustcWrapper.in_arguments(&words, Path::new("/"))
        };
        assert_eq!(found("--config build.rustc-wrapper='a' build").unwrap(), "a");
        assert_eq!(found("build --config=build.rustc-wrapper='b'").unwrap(), "b");
        assert_eq!(found("run -- --config build.rustc-wrapper='c'"), None);
    }
}
