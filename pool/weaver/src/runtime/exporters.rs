//! Links the exporters into a program without the compiler knowing their crates.
//!
//! The compiler sees the impls of every crate that a dependency names, so `http`'s
//! `PartialEq<StatusCode> for u16` would break the application's `port == text.parse().unwrap()`.
//! Instead their object files go into one small crate, as a C library's would.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use super::{
    build::{Built, HOOKS, Job, output_of},
    name_of,
};
use crate::cache;

/// The crate that Cargo builds them for.
pub(super) const ROOT: &str = "poolscope_exporters_root";

/// Its source.
pub(super) const ENTRY: &str = "
#[no_mangle]
pub fn poolscope_start_exporters(prometheus: Option<&str>) {
    poolscope_exporters::woven::start(prometheus)
}";

const FACADE: &str = "poolscope_hooks_with_exporters";

/// Its function shadows the one of that name which the glob brings.
const FACADE_SOURCE: &str = r#"
extern crate poolscope_hooks;
pub use poolscope_hooks::*;

extern "Rust" {
    fn poolscope_start_exporters(prometheus: Option<&str>);
}

pub fn start_exporters(prometheus: Option<&str>) {
    unsafe { poolscope_start_exporters(prometheus) }
}"#;

/// All that a program needs for some crates, as the compiler gathers it.
struct StaticLibrary {
    file: PathBuf,
    /// The system's libraries, as values for `-l`.
    needs: BTreeSet<String>,
}

/// Has the compiler take the core from the folder `recorder`. The exporters' manifest does not name it.
pub(super) fn flags_to_use(recorder: &Path) -> impl Iterator<Item = String> {
    let core =
        cache::entries(recorder).filter(|it| name_of(it).starts_with("libpoolscope_instrument-"));
    core.map(|file| format!("--extern=poolscope_instrument={}", file.display()))
        .chain([format!("-Ldependency={}", recorder.display())])
}

pub(super) fn hide(job: &Job<'_>, exporters: &Path, recorder: &Path) -> io::Result<Built> {
    let visible = StaticLibrary::of(job, &[recorder], &[HOOKS])?;
    let whole = StaticLibrary::of(job, &[recorder, exporters], &[HOOKS, ROOT])?;
    copy_objects(&whole.file, &members(&visible.file)?, &job.scratch.join("libhidden.a"))?;

    let folder = job.scratch.join("facade");
    let source = job.scratch.join("facade.rs");
    fs::write(&source, FACADE_SOURCE)?;
    let mut rustc = job.rustc_in(&[recorder]);
    rustc.args([
        "--crate-type=rlib",
        "--crate-name",
        FACADE,
        "-Cextra-filename=-1",
        "-Copt-level=2",
    ]);
    rustc
        .arg(source)
        .arg("--out-dir")
        .arg(&folder)
        .arg("-L")
        .arg(job.scratch)
        .arg("-lstatic=hidden");
    output_of(rustc.args(whole.needs.difference(&visible.needs).flat_map(|name| ["-l", name])))?;

    Ok(Built { folder, hooks: FACADE })
}

impl StaticLibrary {
    fn of(job: &Job<'_>, folders: &[&Path], crates: &[&str]) -> io::Result<Self> {
        // Every one has the same name, and so do the objects that the compiler adds to each.
        let [source, needs] = ["probe.rs", "probe.needs"].map(|name| job.scratch.join(name));
        let text: String = crates.iter().map(|name| format!("extern crate {name};")).collect();
        fs::write(&source, text)?;
        let mut rustc = job.rustc_in(folders);
        rustc
            .arg(source)
            .args(["--crate-type=staticlib", "--print=native-static-libs=probe.needs"]);
        output_of(rustc.args(["-o", "probe.a"]))?;
        let file = job.scratch.join(crates.join("+"));
        fs::rename(job.scratch.join("probe.a"), &file)?;
        Ok(Self { file, needs: link_values(&fs::read_to_string(needs)?) })
    }
}

/// From the arguments that a C compiler would be given.
fn link_values(arguments: &str) -> BTreeSet<String> {
    let arguments = arguments.replace("-framework ", "-lframework=");
    let value =
        |word: &str| word.strip_prefix("-l").or(word.strip_suffix(".lib")).map(str::to_owned);
    arguments.split_whitespace().filter_map(value).collect()
}

fn member_name(member: &ar::Entry<'_, File>) -> String {
    String::from_utf8_lossy(member.header().identifier()).into_owned()
}

fn members(archive: &Path) -> io::Result<BTreeSet<String>> {
    let (mut archive, mut names) = (ar::Archive::new(File::open(archive)?), BTreeSet::new());
    while let Some(member) = archive.next_entry() {
        names.insert(member_name(&member?));
    }
    Ok(names)
}

/// Copies the members that are not `visible` into a new archive.
fn copy_objects(from: &Path, visible: &BTreeSet<String>, to: &Path) -> io::Result<()> {
    let (mut from, mut to) =
        (ar::Archive::new(File::open(from)?), ar::Builder::new(File::create(to)?));
    while let Some(member) = from.next_entry() {
        let member = member?;
        let name = member_name(&member);
        if !visible.contains(&name) {
            // With such a name, link-time optimisation takes it for one of the facade's own.
            let new_name = format!("{FACADE}.{name}").into_bytes();
            to.append(&ar::Header::new(new_name, member.header().size()), member)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_systems_spelling_of_a_library_is_understood() {
        let values = link_values("-lc -framework Security bcrypt.lib /defaultlib:msvcrt -lc\n");
        assert_eq!(Vec::from_iter(values), ["bcrypt", "c", "framework=Security"]);
    }
}
