//! A release's commands, flags, variables, crates and features are still there.

use std::{fs, process::Command};

use poolscope_test_support::{free_port, wait_for, wait_until};
use serde_json::Value;

use super::{RELEASES, read};
use crate::application::{Machine, Ran, in_role};

/// Each `a|b` stands for a line with `a` and a line with `b`.
const COMMAND_LINES: &[&str] = &[
    "-p|--pid 1 --wait 1s --ascii --source-root .",
    "--connect 7171",
    "-h|-V|--version",
    "list --json",
    "snapshot --json -p|--pid 1 --wait 1s",
    "snapshot --connect 7171",
    "check -D|--deny|-A|--allow all,timeout --hold-threshold 2s",
    "check --format text|json|github",
    "check --deny long-hold,never-returned,nested-acquire,deadlock,dirty-return,connect-failing,\
     stuck-slot,blocked-runtime,runtime-gone,undersized,duplicate-pools,waiting,slow-acquire,no-idle",
    "check --accept --no-weave --allow-unseen --no-line-tables",
    "run --export prometheus|otlp|prometheus,otlp --no-line-tables",
    "cache",
    "cache clear",
    "record file --duration 1s --force -p|--pid 1 --wait 1s",
    "record file --connect 7171",
    "replay file --ascii --source-root .",
    "demo --headless --duration 1s --prometheus 9464 --database url --ascii --source-root .",
    "demo --scenario leak|long-hold|nested|nested-acquire|deadlock|dirty-return|connect-failing|\
     stuck-slot|blocked-runtime|undersized|healthy",
    "completions bash|elvish|fish|powershell|zsh",
];

#[test]
fn every_command_and_flag_is_understood() {
    let machine = Machine::new();
    // What stands before `--help` is parsed, and nothing is run.
    let parse = |line: &str| machine.run(&line.split(' ').chain(["--help"]).collect::<Vec<_>>());
    for line in COMMAND_LINES {
        let choices = line.split(' ').find(|word| word.contains('|')).unwrap_or(line);
        for choice in choices.split('|') {
            parse(&line.replace(choices, choice)).expect(0, &["poolscope"]);
        }
    }
    for unknown in ["lisst", "list --jason", "check --dany all", "demo --scenario lake"] {
        parse(unknown).expect(2, &["error"]);
    }
}

#[test]
fn every_variable_has_its_effect() {
    let machine = Machine::new();
    let path = |name| machine.folder().join(name).to_str().unwrap().to_owned();
    let (address, token) = (format!("127.0.0.1:{}", free_port()), "correct-horse-battery-staple");
    let _application = machine.start_with(
        "orders",
        &[
            ("POOLSCOPE_HOLD_THRESHOLD", "77s"),
            ("POOLSCOPE_REPORT", &path("report.jsonl")),
            ("POOLSCOPE_CHECK_DIR", &path("check")),
            ("POOLSCOPE_LISTEN", &address),
            ("POOLSCOPE_TOKEN", token),
        ],
    );
    let mut connect = machine.poolscope(&["snapshot", "--json", "--connect", &address]);
    connect.env("POOLSCOPE_TOKEN", token);
    let snapshot = wait_for("the listener", || Some(Ran::of(&mut connect)).filter(|r| r.code == 0));
    assert_eq!(snapshot.json()["pools"][0]["hold_threshold_ms"], 77_000);
    wait_until("the report", || fs::exists(path("report.jsonl")).unwrap());
    // The machine gives `sockets` as `POOLSCOPE_DIR`.
    for folder in ["check", "sockets"] {
        assert_ne!(fs::read_dir(path(folder)).unwrap().count(), 0, "{folder}");
    }

    // That these are read shows in their warnings. The tests of weaving hold `POOLSCOPE_PROMETHEUS`.
    let wrong =
        "POOLSCOPE=maybe POOLSCOPE_IGNORE=nothing POOLSCOPE_PROBE=ever POOLSCOPE_THRESHOLDS=a=1";
    let warnings = [
        r#"POOLSCOPE is "maybe""#,
        r#"POOLSCOPE_IGNORE: "nothing""#,
        r#"POOLSCOPE_PROBE is "ever""#,
        r#"POOLSCOPE_THRESHOLDS: there is no threshold "a""#,
    ];
    let script = format!("{wrong} {}", in_role("healthy"));
    machine.run(&["check", "sh", "-c", &script]).expect(0, &warnings);
    // The machine gives `cache` as `POOLSCOPE_CACHE_DIR`.
    machine.run(&["cache"]).expect(0, &[&path("cache")]);
}

#[test]
fn every_crate_has_its_features_and_its_defaults() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--no-deps", "--offline", "--format-version=1"]);
    let metadata = Ran::of(cargo.current_dir(env!("CARGO_MANIFEST_DIR"))).expect(0, &[]).json();
    let packages = metadata["packages"].as_array().unwrap();
    for line in RELEASES.map(|release| read(release, "features.txt")).concat().lines() {
        let mut words = line.split(' ');
        let name = words.next().unwrap();
        let package = packages.iter().find(|package| package["name"] == name).expect(name);
        let features = &package["features"];
        for word in words {
            let feature = word.trim_start_matches('+');
            assert!(features[feature].is_array(), "{name} has lost the feature {feature}");
            let defaults = features["default"].as_array();
            let is_default = defaults.is_some_and(|all| all.contains(&Value::from(feature)));
            assert!(is_default || word == feature, "{name} has lost the default {feature}");
        }
    }
}
