//! A release's recording, report and snapshot open whole.

use std::collections::BTreeSet;

use poolscope_instrument::model::{Finding, Snapshot};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{fixture, read};
use crate::application::Machine;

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

fn lines(name: &str) -> Vec<Value> {
    read(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn every_field_of_a_report_survives_and_check_reads_every_line() {
    let findings: Vec<Finding> = lines("report.jsonl").iter().map(read_whole).collect();
    let kinds: BTreeSet<_> = findings.iter().map(|finding| finding.kind.as_str()).collect();
    assert_eq!(kinds.len(), 15);

    let (copy, report) = (r#"cp "$0" "$POOLSCOPE_CHECK_DIR""#, fixture("report.jsonl"));
    let ran = Machine::new().run(&["check", "--format", "json", "sh", "-c", copy, &report]);
    let checked = ran.expect(1, &[]).json();
    let shown = checked["findings"].as_array().unwrap().iter();
    assert_eq!(shown.map(|f| f["kind"].as_str().unwrap()).collect::<BTreeSet<_>>(), kinds);
    assert!(!checked["summary"].as_str().unwrap().contains("could not be read"));
}

#[test]
fn every_field_of_a_snapshot_survives() {
    let snapshot: Snapshot = read_whole(&lines("snapshot.json")[0]);
    let sessions = &snapshot.pools[1];
    assert_eq!((sessions.waiters.len(), sessions.transit.len()), (39, 4));
}

#[test]
fn every_field_of_a_recording_survives_and_it_replays_without_damage() {
    for record in &lines("recording.jsonl")[1..] {
        read_whole::<Snapshot>(&record["snapshot"]);
    }
    let texts =
        ["4 snapshots over", "warning long-hold at tui/src/demo/handlers.rs:", "pool orders"];
    let ran = Machine::new().run(&["replay", &fixture("recording.jsonl")]);
    assert_eq!(ran.expect(0, &texts).err, "");
}
