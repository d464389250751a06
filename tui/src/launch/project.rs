//! What can be told of the Cargo project that a command will build.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

/// Where Cargo will look for a manifest.
fn folder(command: &Command) -> PathBuf {
    let here = env::current_dir().unwrap_or_default();
    named_manifest(command)
        .and_then(|manifest| Some(here.join(manifest).parent()?.to_owned()))
        .unwrap_or(here)
}

/// The folder of its workspace; where it runs, if there is none.
pub(crate) fn root(command: &Command) -> PathBuf {
    let folder = folder(command);
    let manifests = || {
        folder
            .ancestors()
            .filter_map(|it| Some((it, fs::read_to_string(it.join("Cargo.toml")).ok()?)))
    };
    let is_root = |(it, text): &(&Path, String)| {
        it.join("Cargo.lock").exists()
            || text.lines().any(|line| line.trim_start().starts_with("[workspace"))
    };
    manifests()
        .find(is_root)
        .or_else(|| manifests().next())
        .map_or(&*folder, |(it, _)| it)
        .to_owned()
}

/// Whether it depends on a poolscope pool or drop-in.
pub(crate) fn uses_poolscope(command: &Command) -> bool {
    is_named_from(&folder(command))
}

fn named_manifest(command: &Command) -> Option<PathBuf> {
    let mut words = command.get_args().take_while(|word| *word != "--");
    let option = words.find_map(|word| word.to_str()?.strip_prefix("--manifest-path"))?;
    option.strip_prefix('=').map(PathBuf::from).or_else(|| words.next().map(PathBuf::from))
}

/// The lock file may be missing, or older than a manifest.
fn is_named_from(folder: &Path) -> bool {
    for folder in folder.ancestors() {
        let read = |name| fs::read_to_string(folder.join(name));
        if read("Cargo.toml").is_ok_and(|manifest| manifest.lines().any(names_a_dependency)) {
            return true;
        }
        if let Ok(lock) = read("Cargo.lock") {
            return lock.contains("name = \"poolscope-instrument\"");
        }
    }
    false
}

fn names_a_dependency(line: &str) -> bool {
    let line = line.split('#').next().unwrap_or(line).replace([' ', '\t', '"', '\''], "");
    line.starts_with("poolscope")
        || line.contains("package=poolscope")
        || line.contains("dependencies.poolscope")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dependency_is_found_in_the_nearest_lock_file_or_in_a_manifest_below_that() {
        let root = tempfile::tempdir().unwrap();
        let (outer, member) = (root.path(), root.path().join("member"));
        fs::create_dir(&member).unwrap();
        fs::write(member.join("Cargo.toml"), "name = 'poolscope-trial'\n# poolscope = '0.1'")
            .unwrap();
        assert!(!is_named_from(&member));
        fs::write(outer.join("Cargo.lock"), "name = \"poolscope-instrument\"").unwrap();
        assert!(is_named_from(&member));
        fs::write(member.join("Cargo.lock"), "").unwrap();
        assert!(!is_named_from(&member));
        fs::write(member.join("Cargo.toml"), "sqlx = { package = \"poolscope-sqlx\" }").unwrap();
        assert!(is_named_from(&member));
    }
}
