//! Tells from a source path whose code it is, and shortens it.

use std::{path::Path, sync::OnceLock};

use super::names::is_plumbing;
use crate::{
    model::{FrameRole, Site},
    process,
};

/// A line that `#[track_caller]` gave.
pub type Location = &'static std::panic::Location<'static>;

static ROOT: OnceLock<Option<String>> = OnceLock::new();

/// What the paths of downloaded packages begin with, where `--remap-path-prefix` has disguised them.
static DOWNLOADS: OnceLock<&'static str> = OnceLock::new();

/// `file` is in a library, which is a download if its folder is called `package`, as in `r2d2-0.8.10`.
pub fn note_downloaded(file: &'static str, package: &str) {
    if let (None, Some((folder, _))) = (in_dependency(file), file.split_once(package)) {
        let _ = DOWNLOADS.set(folder);
    }
}

/// The application's workspace, once a stack has been resolved.
pub(crate) fn source_root() -> Option<&'static str> {
    ROOT.get()?.as_deref()
}

pub(super) fn settle_root(find: impl FnOnce() -> Option<String>) {
    if ROOT.get().is_none() {
        let root = find();
        // A woven pool may first be used by a library's own task, with no line of the application's.
        if root.is_some() || !cfg!(poolscope_woven) {
            ROOT.get_or_init(|| root);
        }
    }
}

/// Finds the workspace from a stack's files, innermost first, and the file of its location.
pub(super) fn root_among(files: &[String], location: &str) -> Option<String> {
    let relative = format!("/{}", slashed(location));
    let all_with_role = |role| files.iter().filter(move |file| classify(file, None).0 == role);
    let with_role = |role| all_with_role(role).next_back();
    let by_location =
        all_with_role(FrameRole::Application).rev().find_map(|file| file.strip_suffix(&relative));
    // `cargo install --git` builds the workspace among the downloads.
    let by_location = by_location.or_else(|| {
        let downloads = files.iter().rev().filter(|file| in_standard_library(file).is_none());
        downloads
            .filter(|_| with_role(FrameRole::Application).is_none())
            .find_map(|file| file.strip_suffix(&relative))
    });
    let by_lock_file = || {
        let outermost = all_with_role(FrameRole::Application).rfind(|file| !is_generated(file))?;
        let mut folders = Path::new(outermost).ancestors();
        folders.find(|folder| folder.join("Cargo.lock").is_file())?.to_str()
    };
    // A program installed from a registry: its package makes the outermost calls.
    let by_package = || {
        let is_installed = with_role(FrameRole::Application).is_none();
        let file = with_role(FrameRole::Library).filter(|_| is_installed)?;
        let (package, inside) = in_dependency(file)?.split_once('/')?;
        let is_program = is_package_of(package, &process::program().replace('-', "_"));
        file.strip_suffix(inside)?
            .strip_suffix('/')
            .filter(|_| is_program || !cfg!(poolscope_woven))
    };
    by_location.or_else(by_lock_file).or_else(by_package).map(str::to_owned)
}

/// Whether a build script has written it. It lies in `target`, which may be anywhere.
pub(super) fn is_generated(file: &str) -> bool {
    file.contains("/build/") && file.contains("/out/")
}

/// The folder of an installed program that has no debug information, where `location` lies in the
/// package whose crate makes the outermost calls.
pub(super) fn root_of_installed(outermost_crate: &str, location: &str) -> Option<String> {
    let file = slashed(location);
    let (package, inside) = in_dependency(&file)?.split_once('/')?;
    let root = file.strip_suffix(inside)?.strip_suffix('/')?;
    is_package_of(package, outermost_crate).then(|| root.to_owned())
}

/// Whether the application is a downloaded package, and this is its crate.
pub(super) fn is_installed_crate(name: &str) -> bool {
    let package = source_root().and_then(in_dependency);
    package.is_some_and(|package| is_package_of(package, name))
}

/// `package` is a name and a version, such as `web-shop-1.0.0`.
fn is_package_of(package: &str, crate_name: &str) -> bool {
    let package = package.replace('-', "_");
    let version = package.strip_prefix(crate_name).and_then(|rest| rest.strip_prefix('_'));
    version.is_some_and(|version| version.starts_with(|c: char| c.is_ascii_digit()))
}

/// Cargo gives relative paths to the members of the workspace that it builds, and to no others.
pub(super) fn is_in_workspace(location: Location) -> bool {
    let file = slashed(location.file());
    Path::new(&file).is_relative() && classify(&file, None).0 == FrameRole::Application
}

/// A quick stand-in for that, which takes a library within the workspace for the application.
#[inline]
pub(crate) fn is_relative(location: Location) -> bool {
    !location.file().starts_with('/')
}

pub(super) fn site(location: Location) -> Site {
    Site::new(classify(&slashed(location.file()), source_root()).1, location.line())
}

/// `None` for a line in a library.
pub(crate) fn site_in_application(location: Location) -> Option<Site> {
    match classify(&slashed(location.file()), source_root()) {
        (FrameRole::Application, file) => Some(Site::new(file, location.line())),
        _ => None,
    }
}

pub(super) fn slashed(path: &str) -> String {
    if cfg!(windows) { path.replace('\\', "/") } else { path.to_owned() }
}

/// Whose file this is, and its path within its workspace or package.
pub(super) fn classify<'a>(file: &'a str, root: Option<&str>) -> (FrameRole, &'a str) {
    let in_root = root.and_then(|root| file.strip_prefix(root)?.strip_prefix('/'));
    let short = in_root.unwrap_or(file);
    if let Some(path) = in_standard_library(short) {
        (FrameRole::Runtime, path)
    } else if let Some(path) = in_poolscope(short).or_else(|| in_poolscope(file)) {
        (FrameRole::Runtime, path)
    } else if let Some(path) = in_dependency(short) {
        let package = path.split('/').next().unwrap_or(path);
        (if is_plumbing(package) { FrameRole::Runtime } else { FrameRole::Library }, path)
    } else if short.ends_with(".rs") {
        (FrameRole::Application, short)
    } else {
        (FrameRole::Runtime, short)
    }
}

/// Whether it is in a downloaded package.
pub fn is_in_a_dependency(location: Location) -> bool {
    in_dependency(&slashed(location.file())).is_some()
}

pub(crate) fn is_in_standard_library(location: Location) -> bool {
    in_standard_library(&slashed(location.file())).is_some()
}

fn in_standard_library(file: &str) -> Option<&str> {
    let is_standard = ["/rustc/", "/rust/deps/"].iter().any(|start| file.starts_with(start))
        || file.contains("/lib/rustlib/");
    is_standard.then(|| file.split_once("/library/").map_or(file, |(_, path)| path))
}

/// The path from the package's folder on, such as `tokio-1.49.0/src/lib.rs`.
fn in_dependency(file: &str) -> Option<&str> {
    let after = |marker: &str| {
        let inner = file.rsplit_once(marker).map(|(_, rest)| rest);
        inner.or_else(|| file.strip_prefix(&marker[1..]))
    };
    let in_registry = after("/registry/src/").and_then(|rest| Some(rest.split_once('/')?.1));
    let vendored = || after("/vendor/").filter(|rest| rest.contains("/src/"));
    let disguised = || file.strip_prefix(DOWNLOADS.get()?).filter(|rest| begins_with_package(rest));
    in_registry.or_else(|| after("/git/checkouts/")).or_else(vendored).or_else(disguised)
}

/// Whether its first folder has a name and a version, as in `tokio-1.49.0/src/lib.rs`.
fn begins_with_package(path: &str) -> bool {
    let is_version = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_digit()) && text.matches('.').count() >= 2
    };
    path.split_once('/').is_some_and(|(folder, _)| folder.split('-').skip(1).any(is_version))
}

/// For poolscope as a path or git dependency, or in its own workspace.
fn in_poolscope(file: &str) -> Option<&str> {
    let checkout = slashed(file!());
    let path = file.strip_prefix(checkout.strip_suffix("instrument/src/stack/paths.rs")?)?;
    match path.split('/').collect::<Vec<_>>()[..] {
        ["pool", _, "tests" | "examples" | "benches", ..] => None,
        ["instrument", "src", ..] | ["pool", ..] => Some(path),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_are_told_apart_and_shortened() {
        use FrameRole::*;
        for (file, role, short) in [
            ("/app/src/orders.rs", Application, "src/orders.rs"),
            ("/app/src/vendor/list.rs", Application, "src/vendor/list.rs"),
            ("/elsewhere/src/lib.rs", Application, "/elsewhere/src/lib.rs"),
            ("/rustc/abc/library/core/src/ops.rs", Runtime, "core/src/ops.rs"),
            ("/c/registry/src/index/tokio-1.0.0/src/a.rs", Runtime, "tokio-1.0.0/src/a.rs"),
            ("/app/.cargo/registry/src/index/axum-0.8.0/src/a.rs", Library, "axum-0.8.0/src/a.rs"),
            ("/app/vendor/sqlx-core/src/a.rs", Runtime, "sqlx-core/src/a.rs"),
            ("/c/git/checkouts/poolscope-1f/9a/pool/a.rs", Runtime, "poolscope-1f/9a/pool/a.rs"),
            ("./nptl/pthread_create.c", Runtime, "./nptl/pthread_create.c"),
        ] {
            assert_eq!(classify(file, Some("/app")), (role, short));
        }
    }

    #[test]
    fn generated_code_says_nothing_of_where_the_workspace_is() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("Cargo.lock"), "").unwrap();
        let root = slashed(folder.path().to_str().unwrap());
        let files = [format!("{root}/src/pay.rs"), "/t/debug/build/shop-1f/out/rpc.rs".into()];
        assert_eq!(root_among(&files, "/c/registry/src/i/sqlx-0.9.1/src/a.rs"), Some(root));
    }

    #[test]
    fn a_program_installed_from_git_is_the_application() {
        let files =
            ["/c/git/checkouts/shop-1f/9a/web/src/main.rs", "/rustc/1/library/std/src/rt.rs"]
                .map(String::from);
        assert_eq!(root_among(&files, "web/src/main.rs").unwrap(), "/c/git/checkouts/shop-1f/9a");
    }

    #[test]
    fn an_installed_program_without_debug_information_is_known_by_its_crate() {
        let location = "/c/registry/src/index/web-shop-1.0.0/src/main.rs";
        let root = root_of_installed("web_shop", location);
        assert_eq!(classify(location, root.as_deref()), (FrameRole::Application, "src/main.rs"));
        assert_eq!(root_of_installed("web", location), None);
    }

    #[test]
    fn a_program_installed_from_a_registry_is_the_application() {
        let files = ["axum-0.8.0/src/a.rs", "shop-1.0.0/src/main.rs", "tokio-1.0.0/src/a.rs"]
            .map(|path| format!("/c/registry/src/index/{path}"));
        let root = root_among(&files, &files[1]);
        assert_eq!(classify(&files[1], root.as_deref()), (FrameRole::Application, "src/main.rs"));
    }
}
