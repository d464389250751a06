//! What macOS runs, forced on Linux.

use std::{
    env, fs,
    os::unix::{net::UnixListener, process::parent_id},
    process::Command,
};

use poolscope_instrument::live;

use crate::{
    caller,
    child::{Child, stderr_of},
    pool,
};

/// An inlined function may have a bare name.
#[inline(never)]
fn time_out() {
    let orders = pool("orders", 1);
    orders.timed_out(orders.ask(&caller(&orders)));
}

#[test]
fn a_stack_has_its_lines_and_whole_names() {
    let child = Child::running(time_out);
    stderr_of(child.command().env("POOLSCOPE_PORTABLE", "on"));
    let stack = &child.findings()[0].stack;
    assert!(stack[0].line > 0 && stack[0].function == "it::portable::time_out", "{stack:#?}");
    assert!(stack[1..].iter().any(|frame| frame.file.ends_with("portable.rs")), "{stack:#?}");
}

#[test]
fn a_program_that_is_built_again_while_it_runs_shows_no_line_of_the_new_build() {
    let child = Child::running(|| {
        let _first = pool("first", 1);
        let program = fs::File::open(env::current_exe().unwrap()).unwrap();
        program.set_modified(std::time::SystemTime::UNIX_EPOCH).unwrap();
        time_out();
    });
    let copy = child.folder().join("copy");
    stderr_of(Command::new("cp").arg(env::current_exe().unwrap()).arg(&copy));
    let said = stderr_of(child.command_of(&copy).env("POOLSCOPE_PORTABLE", "on"));
    assert!(said.contains("has been replaced since it started"), "{said}");
    assert_eq!(child.findings()[0].stack.len(), 1);
}

#[test]
fn a_socket_that_refuses_is_kept_for_as_long_as_its_process_exists() {
    let child = Child::running(|| {
        let [stopped, dead] = [parent_id(), i32::MAX as u32].map(|pid| {
            let socket = live::folder().join(format!("{pid}.sock"));
            drop(UnixListener::bind(&socket).unwrap());
            stderr_of(Command::new("touch").args(["-t", "202001010000"]).arg(&socket));
            socket
        });
        assert_eq!(Vec::from_iter(live::discover().iter().map(|it| it.pid)), [parent_id()]);
        assert_eq!([stopped.exists(), dead.exists()], [true, false]);
    });
    stderr_of(child.command().env("POOLSCOPE_PORTABLE", "on"));
}
