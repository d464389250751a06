//! The compiler wrapper that Cargo would have used, which `RUSTC_WRAPPER` hides from it.

use std::{
    env,
    ffi::{OsStr, OsString},
    fs,
    path::{Path, PathBuf},
};

/// Looks where Cargo does, in its order. `arguments` are the command's, and `folder` is where it runs.
pub(crate) fn wrapper(arguments: &[&OsStr], folder: &Path) -> Option<OsString> {
    let variable = |name| Some(placed(&env::var_os(name)?, folder));
    let home = env::var_os("CARGO_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(env::home_dir()?.join(".cargo")));
    variable("RUSTC_WRAPPER")
        .or_else(|| in_arguments(arguments, folder))
        .or_else(|| variable("CARGO_BUILD_RUSTC_WRAPPER"))
        .or_else(|| in_folders(folder, home))
        .filter(|wrapper| !wrapper.is_empty())
}

fn in_arguments(arguments: &[&OsStr], folder: &Path) -> Option<OsString> {
    let words: Vec<_> = arguments
        .iter()
        .filter_map(|word| word.to_str())
        .take_while(|word| *word != "--")
        .collect();
    let mut values = words.windows(2).rev().flat_map(|pair| match pair {
        ["--config", value] => Some(*value),
        _ => pair.iter().rev().find_map(|word| word.strip_prefix("--config=")),
    });
    values.find_map(|value| in_file(&folder.join(value)).or_else(|| in_text(value, folder)))
}

fn in_folders(folder: &Path, home: Option<PathBuf>) -> Option<OsString> {
    let folders = folder.ancestors().map(|folder| folder.join(".cargo")).chain(home);
    folders
        .flat_map(|folder| ["config", "config.toml"].map(|name| folder.join(name)))
        .find_map(|file| in_file(&file))
}

fn in_file(file: &Path) -> Option<OsString> {
    in_text(&fs::read_to_string(file).ok()?, file.parent()?.parent()?)
}

fn in_text(text: &str, base: &Path) -> Option<OsString> {
    let table: toml::Table = text.parse().ok()?;
    Some(placed(table.get("build")?.get("rustc-wrapper")?.as_str()?.as_ref(), base))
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
    use super::*;

    #[test]
    fn the_nearest_file_counts_and_a_path_in_it_starts_above_its_folder() {
        let root = tempfile::tempdir().unwrap();
        for (folder, text) in [("", "sccache"), ("app", "tools/wrap")] {
            let folder = root.path().join(folder).join(".cargo");
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("config.toml"), format!("[build]\r\nrustc-wrapper = '{text}'"))
                .unwrap();
        }
        assert_eq!(in_folders(&root.path().join("other"), None).unwrap(), "sccache");
        assert_eq!(
            in_folders(&root.path().join("app/src"), None).unwrap(),
            root.path().join("app/tools/wrap")
        );
    }

    #[test]
    fn cargos_own_arguments_can_name_it() {
        let found = |line: &str| {
            in_arguments(&line.split(' ').map(OsStr::new).collect::<Vec<_>>(), Path::new("/"))
        };
        assert_eq!(found("--config build.rustc-wrapper='a' build").unwrap(), "a");
        assert_eq!(found("build --config=build.rustc-wrapper='b'").unwrap(), "b");
        assert_eq!(found("run -- --config build.rustc-wrapper='c'"), None);
    }
}
