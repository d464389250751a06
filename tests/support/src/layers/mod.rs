//! Holds a crate's modules to one direction of use.

mod read;
mod resolve;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    path::Path,
};

use read::{Modules, Name};
use resolve::Use;

/// Panics unless the library in `src_folder` keeps to `rows`, which list its top-level modules
/// from the top row down. `lib.rs` is above them all.
///
/// A module may use its own row and those below. No files may use each other in a circle, and no
/// folders either, at any depth. A use counts against the file that defines the item, through any
/// re-exports, and a re-export is itself a use. Code under `#[cfg(test)]` is left out.
///
/// Only paths are seen: a method call, or a macro that is in scope without a path, is not.
#[track_caller]
pub fn assert_rows(src_folder: impl AsRef<Path>, rows: &[&[&str]]) {
    let faults = faults(src_folder.as_ref(), rows);
    assert!(faults.is_empty(), "the modules are out of order:\n\n{}\n", faults.join("\n"));
}

/// Panics if files or folders of the library in `src_folder` use each other in a circle.
#[track_caller]
pub fn assert_no_circles(src_folder: impl AsRef<Path>) {
    let circles = circles(&resolve::uses(&read::library(src_folder.as_ref())));
    assert!(
        circles.is_empty(),
        "in {}:\n\n{}\n",
        src_folder.as_ref().display(),
        circles.join("\n")
    );
}

fn faults(src_folder: &Path, rows: &[&[&str]]) -> Vec<String> {
    let modules = read::library(src_folder);
    let uses = resolve::uses(&modules);
    [against_rows(&modules, &uses, rows), circles(&uses)].concat()
}

fn against_rows(modules: &Modules, uses: &[Use], rows: &[&[&str]]) -> Vec<String> {
    let row = |module: &str| rows.iter().position(|row| row.contains(&module));
    let top_level: BTreeSet<_> = modules.keys().filter_map(|name| name.first()).collect();
    let unplaced = top_level.iter().filter(|module| row(module).is_none());
    let mut faults: Vec<_> = unplaced.map(|module| format!("`{module}` has no row")).collect();
    let missing = rows.concat().into_iter().filter(|&name| !top_level.iter().any(|m| *m == name));
    faults.extend(missing.map(|name| format!("`{name}` has a row, but is no module")));
    for used in uses {
        let Some(from) = used.from.first().and_then(|module| row(module)) else { continue };
        if used.to.first().is_none_or(|module| row(module).is_some_and(|to| to < from)) {
            faults.push(format!("upwards: {used}"));
        }
    }
    faults
}

/// Siblings, each with all that is inside it, and their parent's own file; and a use for each link.
type Links<'a> = BTreeMap<&'a [String], BTreeMap<&'a [String], &'a Use>>;

/// A circle of files is also one of siblings, in the innermost module that holds them all.
fn circles(uses: &[Use]) -> Vec<String> {
    let mut by_parent = BTreeMap::<&[String], Links>::new();
    for used in uses {
        let shared = used.from.iter().zip(&used.to).take_while(|(a, b)| a == b).count();
        let [from, to] = [&used.from, &used.to].map(|m: &Name| m.get(..=shared).unwrap_or(m));
        let links = by_parent.entry(&used.from[..shared]).or_default();
        links.entry(from).or_default().entry(to).or_insert(used);
    }
    let mut circles = BTreeSet::new();
    for links in by_parent.values() {
        for mut steps in links.keys().filter_map(|start| shortest_circle(links, start)) {
            // Every member finds the circle, each from its own place.
            let first = (0..steps.len()).min_by_key(|&index| &steps[index]).unwrap_or(0);
            steps.rotate_left(first);
            circles.insert(format!("a circle:\n    {}", steps.join("\n    ")));
        }
    }
    circles.into_iter().collect()
}

fn shortest_circle(links: &Links, start: &[String]) -> Option<Vec<String>> {
    let mut seen = BTreeSet::new();
    let mut ways = VecDeque::from([(start, Vec::new())]);
    while let Some((here, steps)) = ways.pop_front() {
        for (&next, used) in links.get(here).into_iter().flatten() {
            let steps = [&steps[..], &[used.to_string()]].concat();
            if next == start {
                return Some(steps);
            }
            if seen.insert(next) {
                ways.push_back((next, steps));
            }
        }
    }
    None
}
