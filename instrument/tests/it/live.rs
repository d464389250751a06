//! The live socket and the TCP listener, against a separate process.

use std::{
    fs,
    io::Read,
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{self, Command, Stdio},
};

use poolscope_instrument::{
    live::{Application, Client, LiveError},
    model::Snapshot,
};
use poolscope_test_support::{free_port, wait_for};

use crate::{caller, child::Child, pool};

/// Holds one connection until its standard input closes.
fn service() -> Child {
    Child::running(|| {
        let recorder = pool("orders", 10);
        let _held = recorder.grant(&caller(&recorder));
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
    })
}

fn start(command: &mut Command, folder: &Path) -> (process::Child, Application) {
    let process = command.env("POOLSCOPE_DIR", folder).stdin(Stdio::piped()).spawn().unwrap();
    let (pid, socket) = (process.id(), folder.join(format!("{}.sock", process.id())));
    (process, Application { pid, socket })
}

fn first_with_a_holder(client: &mut Client) -> serde_json::Value {
    let mut next =
        || serde_json::from_str::<serde_json::Value>(&client.next_line().unwrap().unwrap());
    wait_for("the holder", || Some(next().unwrap()).filter(|json| json["pools"][0]["held"] == 1))
}

#[test]
fn the_socket_is_private_serves_the_fixed_format_and_goes_at_exit() {
    let service = service();
    let folder = service.folder().join("a folder too deep for a socket's address".repeat(3));
    let (mut process, application) = start(&mut service.command(), &folder);
    let mut client = wait_for("the socket", || Client::connect(&application).ok());
    let json = first_with_a_holder(&mut client);

    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&folder), mode(&application.socket)), (0o700, 0o600));
    let pool = &json["pools"][0];
    assert_eq!((&json["version"], &pool["name"]), (&1.into(), &"orders".into()));
    assert_eq!(
        ["max", "total", "idle", "waiting"].map(|key| pool[key].as_u64().unwrap()),
        [10, 1, 0, 0]
    );
    assert_eq!(pool["holders"][0]["site"]["file"], file!());
    assert!(pool["holders"][0]["held_ms"].is_u64());
    assert_eq!(serde_json::from_value::<Snapshot>(json).unwrap().process.pid, application.pid);

    assert!(process.wait().unwrap().success());
    while client.next_line().unwrap().is_some() {}
    assert!(!application.socket.exists());
}

#[test]
fn viewers_past_the_limit_are_told_so() {
    let service = service();
    let (mut process, application) = start(&mut service.command(), service.folder());
    let connect = || wait_for("the socket", || Client::connect(&application).ok());
    let _stalled: Vec<_> = (0..16).map(|_| connect()).collect();
    let refusal = connect().next_line().unwrap_err().to_string();
    assert_eq!(refusal, "the application refused: it has 16 viewers already");
    assert!(process.wait().unwrap().success());
}

#[test]
fn viewers_that_have_left_do_not_count_towards_the_limit() {
    let service = service();
    let (mut process, application) = start(&mut service.command(), service.folder());
    for _ in 0..24 {
        let mut client = wait_for("the socket", || Client::connect(&application).ok());
        assert!(client.next_line().unwrap().is_some());
    }
    assert!(process.wait().unwrap().success());
}

#[test]
fn the_tcp_listener_serves_only_those_with_the_token() {
    let (service, port) = (service(), free_port().to_string());
    let mut command = service.command();
    command.env("POOLSCOPE_LISTEN", &port).env("POOLSCOPE_TOKEN", "open sesame");
    let (mut process, _) = start(&mut command, service.folder());
    let connect = |token| wait_for("the port", || Client::connect_tcp(&port, token).ok());
    for wrong in ["", "open", "open sesame!"] {
        assert!(matches!(connect(wrong).next_line(), Err(LiveError::Refused(_))), "{wrong}");
    }
    assert_eq!(first_with_a_holder(&mut connect("open sesame"))["pools"][0]["name"], "orders");
    assert!(process.wait().unwrap().success());
}
