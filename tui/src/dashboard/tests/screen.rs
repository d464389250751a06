//! The screen in a pseudo-terminal. Each test runs itself again there.

#[path = "../../../tests/it/terminal.rs"]
mod terminal;

use std::{env, process::Command, thread, time::Duration};

use ratatui::crossterm::event;

use crate::dashboard::screen::Screen;

const IN_TERMINAL: &str = "TEST_IN_TERMINAL";

fn in_terminal(test: &str) -> terminal::Terminal {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([test, "--nocapture"]).env(IN_TERMINAL, "1").env("RUST_BACKTRACE", "0");
    terminal::Terminal::run(&command, 120, 50)
}

#[test]
fn a_panic_restores_the_terminal_and_its_message_can_be_read() {
    if env::var_os(IN_TERMINAL).is_some() {
        let _screen = Screen::open().unwrap();
        thread::spawn(|| panic!("first, in the background")).join().unwrap_err();
        panic!("then in the dashboard");
    }
    let mut terminal = in_terminal("a_panic_restores_the_terminal");
    assert!(!terminal.wait_for_clean_exit().success());
    terminal.wait_for("then in the dashboard");
    terminal.wait_for("first, in the background");
}

#[test]
fn a_terminal_without_a_size_gets_the_usual_one_until_it_has_its_own() {
    if env::var_os(IN_TERMINAL).is_some() {
        assert!(Command::new("stty").args(["rows", "0", "cols", "0"]).status().unwrap().success());
        let mut screen = Screen::open().unwrap();
        loop {
            screen
                .draw(|frame| frame.render_widget(frame.area().to_string(), frame.area()))
                .unwrap();
            if event::poll(Duration::from_millis(20)).unwrap() {
                event::read().unwrap();
            }
        }
    }
    let terminal = in_terminal("a_terminal_without_a_size");
    terminal.wait_for("80x24");
    terminal.resize(100, 30);
    terminal.wait_for("100x30");
}
