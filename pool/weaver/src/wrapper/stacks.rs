//! Flags that let the core find the application's line in a stack.

use std::{
    env,
    path::{Path, PathBuf},
};

use super::invocation::{Invocation, Unit};
use crate::settings::Options;

/// How the names of the libraries between an application and its pool begin.
const LIBRARIES: [&str; 12] = [
    "bb8",
    "deadpool",
    "diesel",
    "mobc",
    "mysql_async",
    "r2d2",
    "rocket_db_pools",
    "rocket_sync_db_pools",
    "sea-orm",
    "sqlx",
    "tokio",
    "tower-sessions",
];

pub(super) fn make_readable(invocation: &mut Invocation, unit: &Unit, options: &Options) {
    if is_library(unit) {
        let place = seeming_place(unit);
        if place != unit.folder {
            invocation.remap(&unit.folder, &place);
            // Cargo spells the files of a package within the workspace from that folder.
            let relative = Path::new(&unit.source).ancestors().nth(unit.root.components().count());
            if let Some(relative) =
                relative.filter(|path| path.is_relative() && *path != Path::new(""))
            {
                invocation.remap(relative, &place);
            }
        }
    } else if options.adds_line_tables && !unit.name.starts_with("build_script_") {
        let level = invocation.codegen("debuginfo");
        let has_none = matches!(level, None | Some("0" | "none"));
        // Line tables alone call every inlined handler `{async fn}`.
        let inlines = !matches!(invocation.codegen("opt-level"), None | Some("0"));
        if inlines && (has_none || level == Some("line-tables-only")) {
            invocation.arguments.push("-Cdebuginfo=limited".into());
        } else if has_none {
            invocation.arguments.push("-Cdebuginfo=line-tables-only".into());
        }
        if has_none {
            // Both name the workspace's folder, which the user had no need to hide in a build without them.
            let workspace = env::current_dir().unwrap_or_default();
            if invocation.hides_folders() && invocation.remapped(&workspace) == workspace {
                invocation.remap(&workspace, Path::new("."));
            }
        }
        invocation.remove("-C", "strip=");
    }
}

/// A local crate is the application's, unless it is a patched copy of a library.
fn is_library(unit: &Unit) -> bool {
    let is_named_so = |name| {
        unit.package.strip_prefix(name).is_some_and(|rest| {
            ["", "-core", "-async", "-postgres", "-mysql", "-sqlite", "-redis", "-sync", "-diesel"]
                .contains(&rest)
        })
    };
    !unit.is_local || LIBRARIES.into_iter().any(is_named_so)
}

/// Where a crate's files are said to be. The core knows a library by a path such as Cargo's own.
pub(super) fn seeming_place(unit: &Unit) -> PathBuf {
    let folder = unit.folder.to_string_lossy();
    if folder.contains("/registry/src/") || folder.contains("/git/checkouts/") || !is_library(unit)
    {
        return unit.folder.clone();
    }
    format!("/poolscope/registry/src/woven/{}-{}", unit.package, unit.version).into()
}
