//! Each recipe's edits, on a stand-in that has only the places which the recipe looks for.
//!
//! A stand-in is named after its package and version. In it, a line `//- path` begins each file.
#![cfg(unix)]

use std::{collections::BTreeSet, fs, path::Path};

use poolscope_weaver::command::edits;

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

/// Each one's package, version and text.
fn stand_ins() -> impl Iterator<Item = (String, String, String)> {
    fs::read_dir(Path::new(FOLDER).join("tests/stand_ins")).unwrap().map(|entry| {
        let file = entry.unwrap().path();
        let (package, version) =
            file.file_stem().unwrap().to_str().unwrap().split_once('@').unwrap();
        (package.to_owned(), version.to_owned(), fs::read_to_string(&file).unwrap())
    })
}

#[test]
fn each_recipe_makes_the_edits_of_its_snapshot() {
    for (package, version, text) in stand_ins() {
        let folder = tempfile::tempdir().unwrap();
        for (path, source) in text.split("//- ").flat_map(|file| file.split_once('\n')) {
            let path = folder.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, source).unwrap();
        }
        let diff = edits(&package, &version, folder.path(), false).unwrap();
        let diff = diff.unwrap_or_else(|error| panic!("{package} {version}: {error}"));
        // The stand-in has the rest.
        let woven: Vec<_> = diff.lines().filter_map(|line| line.strip_prefix('+')).collect();
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(format!("{package}@{version}"), woven.join("\n"));
        });
    }
}

#[test]
fn every_package_that_has_a_recipe_has_a_stand_in() {
    let tables =
        [include_str!("../src/recipes/mod.rs"), include_str!("../src/recipes/adapters.rs")];
    let arms =
        tables.iter().flat_map(|table| table.lines()).flat_map(|line| line.split_once("\" => "));
    let with_recipe: BTreeSet<_> =
        arms.map(|(names, _)| names.split('"').nth(1).unwrap().to_owned()).collect();
    assert_eq!(with_recipe, stand_ins().map(|(package, ..)| package).collect());
}
