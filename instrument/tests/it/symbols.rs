//! Reading symbols: what goes on meanwhile, and programs whose debug information is not plain.

use std::{env, process::Command, sync::mpsc, thread};

use poolscope_instrument::{
    Snapshot,
    live::{self, Client},
};
use poolscope_test_support::wait_for;

use crate::{
    caller,
    child::{Child, stderr_of},
    pool,
};

/// Runs the child from a copy of this program that `objcopy` has changed.
fn run_changed(child: &Child, option: &str) {
    let copy = child.folder().join("copy");
    let mut objcopy = Command::new(env::var_os("OBJCOPY").unwrap_or("objcopy".into()));
    stderr_of(objcopy.arg(option).arg(env::current_exe().unwrap()).arg(&copy));
    stderr_of(&mut child.command_of(&copy));
}

fn next(viewer: &mut Client) -> Snapshot {
    serde_json::from_str(&viewer.next_line().unwrap().unwrap()).unwrap()
}

#[test]
fn history_and_the_dashboard_go_on_and_then_the_stacks_arrive() {
    let child = Child::running(|| {
        // Without debug information the look-up is `backtrace`'s, which waits for this lock.
        let ((locked, is_locked), (unlock, unlocked)) = (mpsc::channel(), mpsc::channel::<()>());
        thread::spawn(move || {
            backtrace::trace(|_| locked.send(()).is_ok() && unlocked.recv().is_ok())
        });
        is_locked.recv().unwrap();

        let orders = pool("orders", 2);
        let _first = orders.grant(&caller(&orders));
        // Its finding makes the watchdog wait for symbols.
        orders.timed_out(orders.ask(&caller(&orders)));
        let connect = || Client::connect(&live::discover()[0]).unwrap();
        let (mut dashboard, mut patient) = (connect().with_interim_snapshots(), connect());
        assert_eq!(next(&mut dashboard).pools[0].counts.held, 1);

        let _second = orders.grant(&caller(&orders));
        let meanwhile = wait_for("three samples of both holders", || {
            let snapshot = next(&mut dashboard);
            let samples =
                snapshot.pools[0].history.iter().filter(|sample| sample.held == 2).count();
            (samples >= 3).then_some(snapshot)
        });
        assert!(meanwhile.findings.is_empty() && meanwhile.stacks.values().all(|it| it.len() == 1));

        drop(unlock);
        let is_named =
            |it: &Snapshot| !it.stacks.is_empty() && it.stacks.values().all(|it| it.len() > 1);
        assert!(is_named(&next(&mut patient)));
        wait_for("the stacks", || Some(next(&mut dashboard)).filter(is_named));
    });
    run_changed(&child, "--strip-debug");
    assert!(child.findings()[0].stack.len() > 1);
}

#[test]
fn compressed_debug_information_still_gives_lines() {
    let child = Child::running(|| {
        let orders = pool("orders", 1);
        orders.timed_out(orders.ask(&caller(&orders)));
    });
    run_changed(&child, "--compress-debug-sections=zlib");
    let stack = &child.findings()[0].stack;
    assert!(
        stack[1..].iter().any(|frame| frame.file.ends_with("child.rs") && frame.line > 0),
        "{stack:?}"
    );
}
