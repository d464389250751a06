//! A release's recording, report, snapshot and `poolscope.toml` open whole.

use std::{collections::BTreeSet, fs};

use poolscope_instrument::model::{Finding, Snapshot};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{RELEASES, fixture, read};
use crate::application::{Machine, Ran};

/// Reads `written` as a `T`, which must write all of it back.
fn read_whole<T: Serialize + DeserializeOwned>(written: &Value) -> T {
    let read: T = serde_json::from_value(written.clone()).unwrap();
    assert_within(written, &serde_json::to_value(&read).unwrap(), "");
    read
}

fn assert_within(written: &Value, kept: &Value, path: &str) {
    match (written, kept) {
        (Value::Object(written), Value::Object(kept)) => {
            for (key, value) in written {
                let path = format!("{path}.{key}");
                let kept = kept.get(key).unwrap_or_else(|| panic!("{path} is lost"));
                assert_within(value, kept, &path);
            }
        }
        (Value::Array(written), Value::Array(kept)) if written.len() == kept.len() => {
            for (index, (written, kept)) in written.iter().zip(kept).enumerate() {
                assert_within(written, kept, &format!("{path}[{index}]"));
            }
        }
        _ => assert_eq!(written, kept, "at {path}"),
    }
}

fn lines(release: &str, name: &str) -> Vec<Value> {
    read(release, name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// What `check` makes of the release's report, in the folder that has its other files.
fn check_report(release: &str) -> Ran {
    let (copy, report) = (r#"cp "$0" "$POOLSCOPE_CHECK_DIR""#, fixture(release, "report.jsonl"));
    let machine = Machine::new();
    let mut check = machine.poolscope(&["check", "--format", "json", "sh", "-c", copy, &report]);
    let project = machine.folder().join("shop");
    fs::create_dir_all(project.join("src")).unwrap();
    for name in ["poolscope.toml", "src/main.rs"] {
        if fs::exists(fixture(release, name)).unwrap() {
            fs::copy(fixture(release, name), project.join(name)).unwrap();
        }
    }
    Ran::of(check.current_dir(project))
}

#[test]
fn every_field_of_a_report_survives_and_check_reads_every_line() {
    for (release, (count, status)) in RELEASES.into_iter().zip([(15, 1), (2, 0)]) {
        let findings: Vec<Finding> =
            lines(release, "report.jsonl").iter().map(read_whole).collect();
        let kinds: BTreeSet<_> = findings.iter().map(|finding| finding.kind.as_str()).collect();
        assert_eq!(kinds.len(), count);

        let checked = check_report(release).expect(status, &[]).json();
        let shown = checked["findings"].as_array().unwrap().iter();
        assert_eq!(shown.map(|f| f["kind"].as_str().unwrap()).collect::<BTreeSet<_>>(), kinds);
        assert!(!checked["summary"].as_str().unwrap().contains("could not be read"));
    }
}

#[test]
fn every_finding_that_a_release_accepted_stays_accepted() {
    let checked = check_report("22ac92f").expect(0, &[]).json();
    let findings = checked["findings"].as_array().unwrap();
    assert_eq!(findings.iter().filter(|finding| finding["accepted"] == true).count(), 5);
    assert_eq!(checked["stale"], Value::Array(Vec::new()));
}

#[test]
fn every_field_of_a_snapshot_survives() {
    let [first, second] =
        RELEASES.map(|release| read_whole::<Snapshot>(&lines(release, "snapshot.json")[0]));
    let sessions = &first.pools[1];
    assert_eq!((sessions.waiters.len(), sessions.transit.len()), (39, 4));
    let holders = &second.pools[0].holders;
    assert!(holders.iter().any(|holder| holder.statement.is_some() && !holder.parked.is_empty()));
}

#[test]
fn every_field_of_a_recording_survives_and_it_replays_without_damage() {
    let texts = [
        ["4 snapshots over", "warning long-hold at tui/src/demo/handlers.rs:", "pool orders"],
        ["2 snapshots over", "warning long-hold at src/main.rs:12", "pool shop"],
    ];
    for (release, texts) in RELEASES.into_iter().zip(texts) {
        for record in &lines(release, "recording.jsonl")[1..] {
            read_whole::<Snapshot>(&record["snapshot"]);
        }
        let ran = Machine::new().run(&["replay", &fixture(release, "recording.jsonl")]);
        assert_eq!(ran.expect(0, &texts).err, "");
    }
}

#[test]
fn a_recording_gives_a_report_of_what_it_has() {
    for release in RELEASES {
        let (machine, file) = (Machine::new(), fixture(release, "recording.jsonl"));
        let report = machine.run(&["report", "--format", "json", &file]).expect(0, &[]).json();
        let entry = &report["pools"][0]["entries"][0];
        assert!(
            entry["checkouts"].as_u64() > Some(0) && entry["slot_ms"]["database"].is_null(),
            "{report}"
        );
        for format in ["text", "html"] {
            machine
                .run(&["report", "--format", format, &file])
                .expect(0, &[entry["lines"][0]["site"]["file"].as_str().unwrap()]);
        }
    }
}
