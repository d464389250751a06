//! One call of the compiler, as Cargo spells it.

use std::{
    env,
    ffi::{OsStr, OsString},
    fs, io,
    path::{self, Path, PathBuf},
    process::Command,
};

use crate::runtime::Toolchain;

const REMAP: &str = "--remap-path-prefix";
const REMAP_SCOPE: &str = "--remap-path-scope";

#[derive(Clone)]
pub(super) struct Invocation {
    /// The user's wrapper, clippy's, and the compiler: those of them that there are.
    programs: Vec<OsString>,
    pub(super) arguments: Vec<OsString>,
    /// The file that Cargo put the arguments in, if they were too many to pass.
    argument_file: Option<PathBuf>,
}

/// The crate that is being compiled.
pub(super) struct Unit {
    pub(super) package: String,
    pub(super) version: String,
    pub(super) folder: PathBuf,
    /// Its first file, within `folder`.
    pub(super) root: PathBuf,
    /// That file as the arguments have it, which may be relative.
    pub(super) source: OsString,
    pub(super) name: String,
    pub(super) out_dir: PathBuf,
    /// The name and a hash: how its outputs are called.
    pub(super) stem: String,
    /// Whether it is in the workspace or reached by a path.
    pub(super) is_local: bool,
    is_library: bool,
}

impl Invocation {
    pub(super) fn new(
        inner_wrapper: Option<OsString>,
        mut words: Vec<OsString>,
    ) -> io::Result<Self> {
        let is_rustc =
            |word: &OsString| Path::new(word).file_stem().is_some_and(|stem| stem == "rustc");
        let count = if words.get(1).is_some_and(is_rustc) { 2 } else { 1 };
        if words.is_empty() {
            return Err(io::Error::other("none was named"));
        }
        let mut arguments = words.split_off(count);
        let mut argument_file = None;
        if let [only] = &arguments[..]
            && let Some(file) = only.to_str().and_then(|word| word.strip_prefix('@'))
        {
            argument_file = Some(file.into());
            arguments = fs::read_to_string(file)?.lines().map(OsString::from).collect();
        }
        Ok(Self {
            programs: inner_wrapper.into_iter().chain(words).collect(),
            arguments,
            argument_file,
        })
    }

    pub(super) fn command(&self) -> io::Result<Command> {
        let mut command = Command::new(&self.programs[0]);
        command.args(&self.programs[1..]);
        match &self.argument_file {
            // It is a temporary one, for this call alone.
            Some(file) => {
                fs::write(file, self.arguments.join(OsStr::new("\n")).as_encoded_bytes())?;
                command.arg(joined("@", file))
            }
            None => command.args(&self.arguments),
        };
        Ok(command)
    }

    pub(super) fn asks_for_version(&self) -> bool {
        self.arguments == ["-vV"]
    }

    /// A binary, a test or a shared library for C, and no build script.
    pub(super) fn links_a_program(&self, unit: &Unit) -> bool {
        let is_program = self.values("--crate-type").any(|(kind, _)| kind == "bin" || kind == "cdylib")
            // Cargo gives a test none.
            || self.text("--crate-type").is_none();
        let links =
            self.text("--emit").is_some_and(|kinds| kinds.split(',').any(|it| it == "link"));
        is_program && links && !unit.name.starts_with("build_script_")
    }

    pub(super) fn toolchain(&self) -> Toolchain<'_> {
        Toolchain { rustc: &self.programs[self.programs.len() - 1], target: self.text("--target") }
    }

    /// Each value of `option`, in any of its spellings, with the arguments that it takes up.
    fn values<'a>(
        &'a self,
        option: &'a str,
    ) -> impl Iterator<Item = (&'a OsStr, std::ops::Range<usize>)> {
        self.arguments.iter().enumerate().filter_map(move |(index, word)| {
            match word.to_str()?.strip_prefix(option)? {
                "" => Some((self.arguments.get(index + 1)?.as_os_str(), index..index + 2)),
                value if option == "-C" => Some((value.as_ref(), index..index + 1)),
                value => Some((value.strip_prefix('=')?.as_ref(), index..index + 1)),
            }
        })
    }

    pub(super) fn text<'a>(&'a self, option: &'a str) -> Option<&'a str> {
        self.values(option).last()?.0.to_str()
    }

    /// The value of `-C name=`.
    pub(super) fn codegen(&self, name: &str) -> Option<&str> {
        self.values("-C")
            .filter_map(|(value, _)| value.to_str()?.strip_prefix(name)?.strip_prefix('='))
            .last()
    }

    /// Takes out each `option` whose value begins with `start`.
    pub(super) fn remove(&mut self, option: &str, start: &str) {
        let found = self
            .values(option)
            .filter(|(value, _)| value.as_encoded_bytes().starts_with(start.as_bytes()));
        for range in found.map(|(_, range)| range).collect::<Vec<_>>().into_iter().rev() {
            self.arguments.drain(range);
        }
    }

    /// Has the files under `folder` seem to be under `place`, in all that is made of them.
    pub(super) fn remap(&mut self, folder: &Path, place: &Path) {
        self.remove(REMAP_SCOPE, "");
        let mut rule = joined(&format!("{REMAP}="), folder);
        rule.push(joined("=", place));
        self.arguments.push(rule);
    }

    /// Where `path` seems to be. The last rule that fits wins.
    pub(super) fn remapped(&self, path: &Path) -> PathBuf {
        let by_rule = |(rule, _): (&OsStr, _)| {
            let (folder, place) = rule.to_str()?.rsplit_once('=')?;
            Some(Path::new(place).join(path.strip_prefix(folder).ok()?).components().collect())
        };
        self.values(REMAP).filter_map(by_rule).last().unwrap_or_else(|| path.to_owned())
    }

    /// Whether the user keeps some folder's name out of all that is made.
    pub(super) fn hides_folders(&self) -> bool {
        self.text(REMAP).is_some() && self.text(REMAP_SCOPE).is_none()
    }

    /// `None` for all else that Cargo or a build script asks of the compiler.
    pub(super) fn unit(&self) -> Option<Unit> {
        let name = env::var("CARGO_CRATE_NAME")
            .ok()
            .filter(|name| self.text("--crate-name") == Some(name))?;
        let is_source = |word: &&OsString| {
            word.as_encoded_bytes().ends_with(b".rs") && !word.as_encoded_bytes().starts_with(b"-")
        };
        let source = self.arguments.iter().find(is_source)?.clone();
        let folder = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR")?);
        let root = within(&folder, &path::absolute(&source).ok()?);
        // `RUSTFLAGS` may cap every crate's lints, but only a workspace's own files are relative.
        let is_local = Path::new(&source).is_relative() || self.text("--cap-lints").is_none();
        Some(Unit {
            package: env::var("CARGO_PKG_NAME").ok()?,
            version: env::var("CARGO_PKG_VERSION").ok()?,
            root,
            folder,
            source,
            out_dir: self.values("--out-dir").next()?.0.into(),
            stem: format!("{name}{}", self.codegen("extra-filename").unwrap_or_default()),
            name,
            is_local,
            is_library: self
                .values("--crate-type")
                .any(|(kind, _)| kind == "lib" || kind == "rlib"),
        })
    }
}

impl Unit {
    /// As against one of its build scripts, tests or examples.
    pub(super) fn is_the_package_itself(&self) -> bool {
        self.root == Path::new("src/lib.rs")
            || self.is_library && self.name == self.package.replace('-', "_")
    }
}

/// The path of `file` from `folder` on. Either may have been reached through a link.
fn within(folder: &Path, file: &Path) -> PathBuf {
    let by_identity = || {
        let real = folder.canonicalize().ok()?;
        let same = file.ancestors().find(|it| it.canonicalize().is_ok_and(|it| it == real))?;
        file.strip_prefix(same).ok()
    };
    file.strip_prefix(folder).ok().or_else(by_identity).unwrap_or(file).to_owned()
}

pub(super) fn joined(start: &str, path: &Path) -> OsString {
    OsString::from_iter([start.as_ref(), path.as_os_str()])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn invocation(line: &str) -> Invocation {
        Invocation::new(Some("sccache".into()), line.split(' ').map(OsString::from).collect())
            .unwrap()
    }

    #[test]
    fn options_are_read_and_removed_in_each_spelling() {
        let mut call =
            invocation("rustc -C strip=symbols -Cdebuginfo=2 --target=a -Cstrip=none --target-x b");
        assert_eq!(
            (call.codegen("strip"), call.codegen("debug"), call.text("--target")),
            (Some("none"), None, Some("a"))
        );
        call.remove("-C", "strip=");
        assert_eq!(call.arguments, ["-Cdebuginfo=2", "--target=a", "--target-x", "b"]);
    }

    #[test]
    fn the_last_rule_that_fits_a_whole_folder_remaps_it() {
        let call =
            invocation(&format!("rustc {REMAP} /home=/a {REMAP}=/home/m=/b {REMAP}=/home/me/c="));
        let remapped = |path: &str| call.remapped(path.as_ref());
        assert_eq!(remapped("/home/me/r2d2"), Path::new("/a/me/r2d2"));
        assert_eq!(remapped("/home/me/c/r2d2"), Path::new("r2d2"));
        assert_eq!(remapped("/srv/r2d2"), Path::new("/srv/r2d2"));
    }

    #[test]
    fn the_compiler_is_found_behind_other_wrappers() {
        let call = invocation("/bin/clippy-driver /bin/rustc -vV");
        assert_eq!(call.programs, ["sccache", "/bin/clippy-driver", "/bin/rustc"]);
        assert!(call.asks_for_version() && call.toolchain().rustc == "/bin/rustc");
    }
}
