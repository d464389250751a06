//! A program that is woven for ARM64, under the emulator that `scripts/arm64` names.
#![cfg(unix)]

use std::{env, fs, os::unix::fs::PermissionsExt};

use poolscope_woven_tests::{parked, tools};

const TARGET: &str = "aarch64-unknown-linux-gnu";

#[test]
fn holders_are_blamed_and_followed() {
    let emulator = env::var("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER")
        .expect("`scripts/arm64` runs this test");
    let project = parked::project(tools!(), "version = '1', features = ['full']");
    for (profile, folder) in [("dev", "debug"), ("release", "release")] {
        project
            .run(&format!("poolscope run cargo build --target {TARGET} --profile {profile}"))
            .ends(0)
            .never_says("poolscope: warning");
        let program = project.path(&format!("target/{TARGET}/{folder}/shop"));
        project.write("emulated", &format!("#!/bin/sh\nexec {emulator:?} {program:?} \"$@\""));
        fs::set_permissions(project.path("emulated"), fs::Permissions::from_mode(0o700)).unwrap();
        parked::passes_all(&project.path("emulated"));
    }
}
