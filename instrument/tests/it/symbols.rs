//! Reading symbols: what goes on meanwhile, and programs whose debug information is not plain.

use std::{env, process::Command, sync::mpsc, thread, time::Duration};

use poolscope_instrument::{
    Kind, Snapshot, Threshold,
    live::{self, Client},
    set_threshold,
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
fn an_outage_that_begins_and_ends_while_symbols_load_is_reported() {
    let child = Child::running(|| {
        set_threshold(Threshold::Waiting, Duration::from_millis(1));
        let ((locked, is_locked), (unlock, unlocked)) = (mpsc::channel(), mpsc::channel::<()>());
        thread::spawn(move || {
            backtrace::trace(|_| locked.send(()).is_ok() && unlocked.recv().is_ok())
        });
        is_locked.recv().unwrap();
        let (orders, users) = (pool("orders", 1), pool("users", 1));
        // Its stack has no name yet, so each snapshot is whole.
        let _holder = orders.grant(&caller(&orders));
        orders.timed_out(orders.ask(&caller(&orders)));

        let client = Client::connect(&live::discover()[0]).unwrap();
        let mut dashboard = client.with_interim_snapshots();
        let mut see_samples = |count, waiting| {
            wait_for("the samples", || {
                let users = next(&mut dashboard).pools.into_iter().find(|it| it.name == "users")?;
                let seen = users.history.iter().filter(|sample| sample.waiting == waiting).count();
                (seen >= count).then_some(())
            })
        };
        see_samples(2, 0);
        let held = users.grant(&caller(&users));
        let ask = thread::scope(|scope| scope.spawn(|| users.ask(&caller(&users))).join().unwrap());
        see_samples(5, 1);
        drop((held, ask.granted(), unlock));
    });
    run_changed(&child, "--strip-debug");
    let kinds: Vec<_> = child.findings().into_iter().map(|it| (it.pool, it.kind)).collect();
    assert!(kinds.contains(&("users".to_owned(), Kind::Waiting)), "{kinds:?}");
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
