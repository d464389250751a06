//! The dashboard in a pseudo-terminal.

use std::{fs, os::unix::process::ExitStatusExt};

use poolscope_test_support::{free_port, wait_until};
use rustix::process::Signal;

use crate::{
    application::{LEAKING_CODE, Machine, leaking_site, signal},
    terminal::Terminal,
};

fn open(machine: &Machine) -> Terminal {
    Terminal::run(&machine.poolscope(&[]), 80, 24)
}

#[test]
fn it_shows_a_frozen_applications_leak_in_every_view_and_quits_cleanly() {
    let machine = Machine::new();
    let _application = machine.start("orders");
    let mut terminal = open(&machine);
    terminal.wait_for("DRY  orders");
    terminal.wait_for(&format!("--> {}  {LEAKING_CODE}", leaking_site()));
    for (keys, text) in [
        ("2", "Holder of slot 0"),
        ("b", ", by site"),
        ("3", "1 waiter"),
        ("4", "Call sites"),
        ("5/long-hold\r", "long-hold in orders"),
        ("6", "Slots of orders"),
        ("7", "Hold time"),
        ("1\r", "application::leak"),
        ("?", "reverse the order"),
    ] {
        terminal.press(keys);
        terminal.wait_for(text);
    }
    terminal.resize(150, 40);
    terminal.wait_for("╭ Keys");
    terminal.press("q");
    assert!(terminal.wait_for_clean_exit().success());
}

#[test]
fn it_waits_for_an_application_marks_it_stale_and_follows_its_restart() {
    let machine = Machine::new();
    let terminal = open(&machine);
    terminal.wait_for("Waiting for an application");
    let first = machine.start("orders");
    terminal.wait_for(&format!("pid {}", first.pid()));

    signal(first.pid(), Signal::STOP);
    terminal.wait_for("No data for");
    signal(first.pid(), Signal::CONT);
    terminal.wait_for("● live");

    drop(first);
    terminal.wait_for("Waiting for its restart");
    let second = machine.start("orders");
    terminal.wait_for(&format!("pid {}", second.pid()));
    terminal.wait_for("● live");
}

#[test]
fn over_tcp_it_follows_a_restart_too() {
    let machine = Machine::new();
    let address = format!("127.0.0.1:{}", free_port());
    let variables = [("POOLSCOPE_TOKEN", "correct-horse-battery"), ("POOLSCOPE_LISTEN", &address)];
    let first = machine.start_with("before", &variables);
    let elsewhere = Machine::new();
    let mut command = elsewhere.poolscope(&["--connect", &address]);
    command.envs([variables[0]]);
    wait_until("the listener", || command.output().unwrap().status.success());
    let terminal = Terminal::run(&command, 80, 24);
    terminal.wait_for("DRY  before");
    drop(first);
    terminal.wait_for("STALE");
    let _second = machine.start_with("after", &variables);
    terminal.wait_for("DRY  after");
}

#[test]
fn several_applications_get_a_picker_that_leaves_out_dead_ones() {
    let machine = Machine::new();
    let dead = machine.start("dead").pid();
    let mut running = ["orders", "mail"].map(|pool| (machine.start(pool), pool));
    running.sort_by_key(|(application, _)| application.pid());
    let terminal = open(&machine);
    terminal.wait_for(&format!("\n {} ", running[1].0.pid()));
    assert!(!terminal.screen().contents().contains(&format!("\n {dead} ")));
    terminal.press("j\r");
    terminal.wait_for(&format!("DRY  {}", running[1].1));
    terminal.press("ak\r");
    terminal.wait_for(&format!("DRY  {}", running[0].1));
}

#[test]
fn the_editor_gets_the_line_and_a_terminal_in_its_usual_mode() {
    let machine = Machine::new();
    let _application = machine.start("orders");
    let script = machine.folder().join("editor");
    fs::write(&script, "echo \"editing $1 $2\"; read answer; exit $answer").unwrap();
    let mut command = machine.poolscope(&[]);
    command.env("EDITOR", format!("sh '{}'", script.display()));
    let terminal = Terminal::run(&command, 200, 24);
    terminal.wait_for("DRY");
    terminal.press("e");
    let site = leaking_site();
    let (file, line) = site.split_once(':').unwrap();
    terminal.wait_for(&format!("editing +{line} /"));
    terminal.wait_for(file);
    assert!(!terminal.screen().alternate_screen());
    terminal.press("3\r");
    terminal.wait_for("failed with exit status: 3");
    terminal.wait_for("DRY");
}

#[test]
fn every_way_out_restores_the_terminal() {
    let machine = Machine::new();
    for way in [None, Some(Signal::TERM), Some(Signal::INT), Some(Signal::QUIT), Some(Signal::HUP)]
    {
        let mut terminal = open(&machine);
        terminal.wait_for("Waiting for an application");
        match way {
            Some(way) => signal(terminal.pid(), way),
            None => terminal.press("\x03"),
        }
        let status = terminal.wait_for_clean_exit();
        assert!(status.success() || status.signal() == Some(Signal::HUP.as_raw()), "{way:?}");
    }
}

#[test]
fn a_plain_terminal_gets_no_colour_no_unicode_and_none_of_the_applications_controls() {
    let machine = Machine::new();
    let _application = machine.start("a\x1b]0;owned\x07");
    let mut command = machine.poolscope(&["--ascii"]);
    let terminal = Terminal::run(command.env("NO_COLOR", "1"), 80, 24);
    terminal.wait_for(r"DRY  a\u{1b}]0;owned\u{7}");
    let written = String::from_utf8(terminal.bytes()).unwrap();
    assert!(written.is_ascii());
    assert!(["38;5", "\x1b]", "\x07"].iter().all(|sequence| !written.contains(sequence)));
}
