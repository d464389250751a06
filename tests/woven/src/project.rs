//! A throwaway Cargo project, and commands in it.

use std::{
    env, fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

/// What Cargo tells only to a test's own crate. Make it with [`tools!`](crate::tools).
#[derive(Debug, Clone, Copy)]
pub struct Tools {
    /// The command under test.
    pub poolscope: &'static str,
    /// A folder that outlasts a run of the tests.
    pub kept: &'static str,
}

/// The [`Tools`] of the test that this is in.
#[macro_export]
macro_rules! tools {
    () => {
        $crate::Tools {
            poolscope: env!("CARGO_BIN_EXE_poolscope-under-test"),
            kept: env!("CARGO_TARGET_TMPDIR"),
        }
    };
}

impl Tools {
    /// `line` is words with spaces between them. It sees nothing of the build that runs the tests.
    pub fn command(self, folder: &Path, line: &str) -> Command {
        let mut words =
            line.split(' ').map(|word| if word == "poolscope" { self.poolscope } else { word });
        let mut command = Command::new(words.next().unwrap());
        for (name, _) in env::vars().filter(|(name, _)| {
            ["POOLSCOPE", "RUSTC_W", "RUSTFLAGS", "CARGO_TARGET_DIR", "CARGO_BUILD_", "CARGO_TERM_"]
                .iter()
                .any(|start| name.starts_with(start))
        }) {
            command.env_remove(name);
        }
        command.args(words).current_dir(folder).env("POOLSCOPE_CACHE_DIR", self.cache());
        command
    }

    /// Where the recorder is kept, for all tests.
    pub fn cache(self) -> PathBuf {
        Path::new(self.kept).join("the cache")
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    /// Its exit status.
    pub status: Option<i32>,
    /// Its standard output, and then its standard error.
    pub said: String,
}

impl Ran {
    /// Runs `command`.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        Self { status: output.status.code(), said }
    }

    /// Panics unless it ended with `status`.
    #[track_caller]
    pub fn ends(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.said);
        self
    }

    /// Panics unless it said `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.said.contains(text), "no {text:?} in:\n{}", self.said);
        self
    }

    /// Panics if it said `text`.
    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        assert!(!self.said.contains(text), "{text:?} in:\n{}", self.said);
        self
    }
}

/// Its folder has a space in its name.
#[derive(Debug)]
pub struct Project {
    tools: Tools,
    folder: TempDir,
}

impl Project {
    /// A program called `shop`. `manifest` goes on from its `[dependencies]`.
    pub fn new(tools: Tools, manifest: &str, main: &str) -> Self {
        let project =
            Self { tools, folder: tempfile::Builder::new().prefix("my shop").tempdir().unwrap() };
        let head = "[package]\nname = 'shop'\nedition = '2021'\n[workspace]\nresolver = '3'\n[dependencies]";
        project.write("Cargo.toml", &format!("{head}\n{manifest}"));
        project.write("src/main.rs", main);
        project
    }

    /// Where `file` is.
    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    /// Creates or replaces `file`.
    pub fn write(&self, file: &str, text: &str) {
        fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        fs::write(self.path(file), text).unwrap();
    }

    /// The same for a script.
    pub fn write_program(&self, file: &str, text: &str) {
        self.write(file, text);
        fs::set_permissions(self.path(file), fs::Permissions::from_mode(0o755)).unwrap();
    }

    /// The text of `file`.
    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    /// As [`Tools::command`].
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.tools.command(self.folder.path(), line);
        command.env("POOLSCOPE_DIR", self.path("sockets"));
        command
    }

    /// Runs `line` to its end.
    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }
}

/// The number of the first line that has the comment `// mark`, at its end or alone on the next.
pub fn marked_line(source: &str, mark: &str) -> Option<u32> {
    let (number, line) =
        (1..).zip(source.lines()).find(|(_, line)| line.ends_with(&format!("// {mark}")))?;
    Some(number - u32::from(line.trim_start().starts_with("//")))
}
