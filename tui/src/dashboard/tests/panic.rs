#[path = "../../../tests/it/terminal.rs"]
mod terminal;

use std::{env, process::Command, thread};

use crate::dashboard::screen::Screen;

const IN_TERMINAL: &str = "POOLSCOPE_TEST_IN_TERMINAL";

#[test]
fn a_panic_restores_the_terminal_and_its_message_can_be_read() {
    if env::var_os(IN_TERMINAL).is_some() {
        let _screen = Screen::open().unwrap();
        thread::spawn(|| panic!("first, in the background")).join().unwrap_err();
        panic!("then in the dashboard");
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["a_panic_restores_the_terminal", "--nocapture"]).env(IN_TERMINAL, "1");
    let mut terminal = terminal::Terminal::run(command.env("RUST_BACKTRACE", "0"), 120, 50);
    assert!(!terminal.wait_for_clean_exit().success());
    terminal.wait_for("then in the dashboard");
    terminal.wait_for("first, in the background");
}
