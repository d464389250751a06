//! The commands that print once.

use std::{
    fs,
    io::{Read, Write},
    os::unix::net::UnixStream,
    process::Stdio,
};

use poolscope_test_support::{free_port, wait_until};

use crate::application::{Machine, Ran, leaking_site};

#[test]
fn a_snapshot_names_the_leaking_line_as_json_as_text_and_when_the_dashboard_is_piped() {
    let machine = Machine::new();
    let _application = machine.start("orders");
    let snapshot = machine.run(&["snapshot", "--json"]).expect(0, &[]).json();
    let pool = &snapshot["pools"][0];
    let numbers =
        ["max", "total", "idle", "held", "waiting"].map(|name| pool[name].as_u64().unwrap());
    assert_eq!((snapshot["version"].as_u64(), numbers), (Some(1), [1, 1, 0, 1, 1]));
    let site = &pool["holders"][0]["site"];
    assert_eq!(format!("{}:{}", site["file"].as_str().unwrap(), site["line"]), leaking_site());

    for arguments in [&["snapshot"][..], &[]] {
        let texts = ["pool orders", "1 waiting", &leaking_site(), "application::leak", "long-hold"];
        assert!(!machine.run(arguments).expect(0, &texts).out.contains('\x1b'));
    }
}

#[test]
fn among_several_applications_the_pid_chooses() {
    let machine = Machine::new();
    let applications = ["orders", "mail"].map(|pool| machine.start(pool));
    let [orders, mail] = applications.each_ref().map(|application| application.pid().to_string());
    machine.run(&["snapshot"]).expect(1, &["2 applications", "--pid", &orders, &mail]);
    machine.run(&["snapshot", "--pid", &mail]).expect(0, &["pool mail"]);
    machine.run(&["--pid", &orders, "snapshot"]).expect(0, &["pool orders"]);
    machine.run(&["snapshot", "--pid", "0"]).expect(1, &["has pid 0", &mail]);
}

#[test]
fn with_no_application_a_snapshot_fails_and_says_what_to_do() {
    let ran = Machine::new().run(&["snapshot", "--json"]);
    assert_eq!(ran.expect(1, &["no application", "POOLSCOPE=on", "poolscope demo"]).out, "");
}

#[test]
fn a_snapshot_can_wait_for_its_application() {
    let machine = Machine::new();
    let waiting = machine.poolscope(&["snapshot", "--wait", "90"]).stdout(Stdio::piped()).spawn();
    let _application = machine.start("orders");
    Ran::from(waiting.unwrap().wait_with_output().unwrap()).expect(0, &["pid"]);
}

#[test]
fn tcp_needs_the_right_token_and_never_prints_one() {
    let machine = Machine::new();
    let address = format!("127.0.0.1:{}", free_port());
    let token = "correct-horse-battery-staple";
    let _application =
        machine.start_with("orders", &[("POOLSCOPE_LISTEN", &address), ("POOLSCOPE_TOKEN", token)]);
    let elsewhere = Machine::new();
    let with = |token| {
        Ran::of(
            elsewhere.poolscope(&["snapshot", "--connect", &address]).env("POOLSCOPE_TOKEN", token),
        )
    };
    wait_until("the listener", || with(token).out.contains("pool orders"));
    with("").expect(1, &["POOLSCOPE_TOKEN"]);
    assert!(!with("wrong-horse-battery-staple").expect(1, &["token"]).err.contains("horse"));
}

#[test]
fn an_argument_that_is_quoted_back_loses_its_password() {
    let machine = Machine::new();
    let url = "postgres://app:hunter2@db/shop";
    for (arguments, code) in [
        (&[url][..], 2),
        (&["demo", url], 2),
        (&["replay", url], 1),
        (&["check", &format!("DATABASE_URL={url}"), "cargo", "test"], 127),
    ] {
        let ran = machine.run(arguments).expect(code, &["postgres://app:***@db/shop"]);
        assert!(!ran.err.contains("hunter2"), "{}", ran.err);
    }
}

#[test]
fn a_stalled_viewer_holds_up_neither_the_application_nor_other_viewers() {
    let machine = Machine::new();
    let _application = machine.start_as("crowded", "orders", &[]);
    let socket = fs::read_dir(machine.folder().join("sockets")).unwrap().next().unwrap().unwrap();
    let mut stalled = UnixStream::connect(socket.path()).unwrap();
    stalled.write_all(b"\n").unwrap();
    stalled.read_exact(&mut [0]).unwrap();

    let checkouts = || {
        let snapshot = machine.run(&["snapshot", "--json"]).expect(0, &[]).json();
        snapshot["pools"][0]["totals"]["checkouts"].as_u64().unwrap()
    };
    let before = checkouts();
    wait_until("more checkouts", || checkouts() > before + 10);
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let ran = Ran::of(Machine::new().poolscope(&["completions", "bash"]).stdout(writer));
    assert_eq!(ran.expect(0, &[]).err, "");
}

#[test]
fn help_completions_and_usage_errors_behave_like_other_commands() {
    let machine = Machine::new();
    machine.run(&["--help"]).expect(0, &["snapshot", "Examples:", "POOLSCOPE_DIR"]);
    machine.run(&["--version"]).expect(0, &[concat!("poolscope ", env!("CARGO_PKG_VERSION"))]);
    for shell in ["bash", "zsh", "fish", "PowerShell"] {
        machine.run(&["completions", shell]).expect(0, &["replay", "deny"]);
    }
    machine.run(&["snapshto"]).expect(2, &["snapshot"]);
    machine.run(&["record", "x", "--duration", "soon"]).expect(2, &["not a duration"]);
}
