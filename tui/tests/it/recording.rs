//! `record` and `replay`.

use std::{
    fs,
    process::{Child, Stdio},
};

use poolscope_test_support::wait_until;
use rustix::process::Signal;

use crate::{
    application::{Machine, Ran, leaking_site, signal},
    terminal::Terminal,
};

/// Returns once the file has a header and three snapshots.
fn start_recording(machine: &Machine) -> (Child, String) {
    let file = machine.folder().join("outage.jsonl").to_str().unwrap().to_owned();
    let recorder = machine.poolscope(&["record", &file]).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("three records", || {
        let replayed = machine.run(&["replay", &file]).out;
        replayed.split(' ').next().and_then(|records| records.parse().ok()) > Some(3)
    });
    (recorder, file)
}

#[test]
fn a_recording_ends_with_its_application_and_replays_without_it() {
    let machine = Machine::new();
    let application = machine.start("orders");
    let (recorder, file) = start_recording(&machine);
    drop(application);
    Ran::from(recorder.wait_with_output().unwrap()).expect(0, &["saved"]);
    machine.run(&["replay", &file]).expect(0, &["0:00  warning long-hold", &leaking_site()]);

    let mut terminal = Terminal::run(&machine.poolscope(&["replay", &file]), 80, 24);
    terminal.wait_for("the end");
    terminal.wait_for(&leaking_site());
    terminal.press("+[");
    terminal.wait_for("paused  0:00/");
    terminal.wait_for("2x");
    terminal.press(".N");
    terminal.wait_for("KIND");
    terminal.press("q");
    assert!(terminal.wait_for_clean_exit().success());
}

#[test]
fn a_recorder_that_is_interrupted_or_killed_leaves_a_recording() {
    let machine = Machine::new();
    let _application = machine.start("orders");
    for (way, is_orderly) in [(Signal::INT, true), (Signal::KILL, false)] {
        let (mut recorder, file) = start_recording(&machine);
        signal(recorder.id(), way);
        assert_eq!(recorder.wait().unwrap().success(), is_orderly);
        machine.run(&["replay", &file]).expect(0, &[&leaking_site()]);
        fs::remove_file(file).unwrap();
    }
}

#[test]
fn an_existing_file_is_replaced_only_by_force_and_only_with_a_recording() {
    let machine = Machine::new();
    let path = machine.folder().join("notes");
    fs::write(&path, "precious").unwrap();
    let file = path.to_str().unwrap();
    machine.run(&["record", file, "--force"]).expect(1, &["no application"]);
    let _application = machine.start("orders");
    machine.run(&["record", file]).expect(1, &["exists", "--force"]);
    assert_eq!(fs::read_to_string(file).unwrap(), "precious");
    machine.run(&["replay", file]).expect(1, &["not a poolscope recording"]);

    machine.run(&["record", file, "--force", "--duration", "100ms"]).expect(0, &["saved"]);
    machine.run(&["replay", file]).expect(0, &["pool orders"]);
    machine
        .run(&["record", file, "--force", "--plain", "--duration", "100ms"])
        .expect(0, &["saved"]);
    assert!(fs::read_to_string(file).unwrap().starts_with(r#"{"format":"poolscope-recording""#));
    machine.run(&["record", &format!("{file}/inside")]).expect(1, &["cannot write"]);
}
