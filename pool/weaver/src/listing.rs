//! What weaving does to a package, for a person to read.

use std::{fmt::Write, fs, io, path::Path};

use crate::recipes::{self, Unfit, Woven};

/// Why a package's edits cannot be shown.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct ListingError(#[from] Unfit);

/// The edits of the package in `folder`, as a unified diff. `None` if it is not one that is woven.
pub fn edits(
    package: &str,
    version: &str,
    folder: &Path,
    is_local: bool,
) -> Option<Result<String, ListingError>> {
    let attempts = recipes::of(package, is_local)
        .map(|recipe| recipe.weave(folder, recipes::version(version)));
    let woven = attempts.reduce(Result::or)?;
    let name = format!("{package}-{version}");
    let listed = woven.and_then(|woven| {
        diff(&name, folder, &woven).map_err(|error| Unfit::Unreadable("source", error))
    });
    Some(listed.map_err(ListingError))
}

/// Edits only change lines or follow the last, so the two sides are compared line by line.
fn diff(name: &str, folder: &Path, woven: &Woven) -> io::Result<String> {
    let mut diff = String::new();
    for (file, text) in woven {
        let original = fs::read_to_string(folder.join(file))?;
        let _ = writeln!(diff, "--- {name}/{0}\n+++ {name}/{0}", file.display());
        let mut lines = text.lines();
        for ((number, old), new) in (1..).zip(original.lines()).zip(&mut lines) {
            if old != new {
                let _ = writeln!(diff, "@@ -{number} +{number} @@\n-{old}\n+{new}");
            }
        }
        let (count, added): (_, Vec<_>) = (original.lines().count(), lines.collect());
        if !added.is_empty() {
            let _ = writeln!(diff, "@@ -{count},0 +{},{} @@", count + 1, added.len());
            diff.extend(added.iter().flat_map(|line| ["+", line, "\n"]));
        }
    }
    Ok(diff)
}
