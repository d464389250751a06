//! Woven builds survive what Cargo and CI do to the `target` folder, and what happens to the cache.

use std::fs;

use poolscope_woven_tests::{Ran, prune_as_ci_does, tools};

use crate::builds::{blame, project, project_with_doctest};

/// Has Cargo 1.95 give the compiler no more folders to search than later ones do.
const WITHOUT_OWN_FOLDER: &str = r#"#!/bin/bash
words=("$@")
for at in "${!words[@]}"; do [ "${words[at]}" = --out-dir ] && own=${words[at + 1]}; done
exec "${words[@]/#dependency=$own/dependency=/nowhere}"
"#;

#[test]
#[ignore = "builds the recorder"]
fn programs_and_doctests_are_woven_in_cargos_new_layout() {
    let project = project_with_doctest();
    project.write_program("tools/wrap", WITHOUT_OWN_FOLDER);
    project.write(".cargo/config.toml", "build.rustc-wrapper = 'tools/wrap'");
    let run = |line: &str| {
        let mut command = project.command(&format!("poolscope {line} -Zbuild-dir-new-layout"));
        Ran::of(command.env("RUSTC_BOOTSTRAP", "1"))
    };
    run("check cargo test").ends(1).says(&blame()).says("in 2 processes with a pool");
    assert!(project.path("target/debug/build/r2d2").is_dir());
    run("run cargo doc --no-deps").ends(0);
}

#[test]
#[ignore = "builds the recorder"]
fn a_pruned_or_partly_cleaned_target_is_still_up_to_date() {
    let project = project("itoa = '1'");
    project.run("poolscope run cargo run").ends(0);
    prune_as_ci_does(&project, &project.path("target"));
    let rebuilt =
        || project.run("poolscope run cargo run").ends(0).says("Compiling shop").says(&blame());
    rebuilt().never_says("Compiling r2d2");
    project.run("poolscope run cargo clean -p itoa").ends(0);
    rebuilt().says("Compiling itoa").never_says("Compiling r2d2");
}

#[test]
#[ignore = "builds the recorder"]
fn woven_crates_are_compiled_again_when_their_recorder_is_gone_or_the_cache_is_another() {
    let project = project("");
    let run = |cache: &str| {
        let mut command = project.command("poolscope run cargo run");
        Ran::of(command.env("POOLSCOPE_CACHE_DIR", project.path(cache))).ends(0).says(&blame())
    };
    project.run("poolscope run cargo run").ends(0).says(&blame());
    // A copy stands in for another build of the recorder, which would take minutes.
    fs::create_dir(project.path("other")).unwrap();
    let runtimes = tools!().cache().join("poolscope-runtimes");
    Ran::of(project.command("cp -Rp").arg(runtimes).arg("other")).ends(0);
    run("other").says("Compiling r2d2");
    run("other").never_says("Compiling");

    for runtime in fs::read_dir(project.path("other/poolscope-runtimes")).unwrap() {
        let old = runtime.unwrap().path();
        fs::rename(&old, format!("{}0", old.display())).unwrap();
    }
    run("other").says("Compiling r2d2");
}
