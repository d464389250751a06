//! The `redis` crate, which knows where it connects and each command.

use super::{Section, Version, addressed, file};
use crate::edit::{Expression::Await, around, before, field, init, skip_in_patterns};

const NEW: &str = "::@::statements_of_new_connection()";

pub(super) fn named(_: Version) -> Vec<Section> {
    let target = "match &self.connection_info.addr {
        crate::ConnectionAddr::Tcp(host, _) => ::@::Target::server(Some(host.as_ref()), None, None),
        crate::ConnectionAddr::TcpTls { host, port, .. } => ::@::Target::server(Some(host.as_ref()), Some(*port), None),
        crate::ConnectionAddr::Unix(path) => ::@::Target::server(Some(path), None, None),
    }";
    vec![file(&["src/client.rs"], [addressed("impl TRAIT for Client", target)])]
}

pub(super) fn with_commands(version: Version) -> Vec<Section> {
    if version < (0, 23, 0) {
        return named(version);
    }
    let runs = |function, name: &str| {
        before(function, &format!("let __running = self.@.begin_command({name});"))
    };
    let pipeline = r#"b"pipeline""#;
    // After its own timeout, too, the server is still busy with the command.
    let awaits = |call| {
        let template = "{
            let mut reply = ::@::Reply::awaited(&self.@);
            let answer = $;
            if answer.is_ok() { reply.polled(::std::task::Poll::Ready(None)) }
            answer
        }";
        around("MultiplexedConnection::send_packed_command|MultiplexedConnection::send_packed_commands", Await(call), template).optional()
    };
    let multiplexed = [
        awaits("pipeline.send_recv"),
        awaits("pipeline.send_single"),
        field("MultiplexedConnection", "::@::Statements"),
        skip_in_patterns("MultiplexedConnection"),
        init(
            "MultiplexedConnection::new|MultiplexedConnection::new_with_response_timeout|MultiplexedConnection::new_with_config",
            "MultiplexedConnection",
            NEW,
        ),
        runs(
            "MultiplexedConnection::send_packed_command",
            "match cmd.args_iter().next() { Some(crate::Arg::Simple(name)) => name, _ => &[] }",
        ),
        runs("MultiplexedConnection::send_packed_commands", pipeline),
    ];
    let blocking = [
        field("Connection", "::@::Statements"),
        init("setup_connection", "Connection", NEW),
        // A packed command has its name on its third line.
        runs(
            "Connection::req_packed_command",
            "cmd.split(|byte| *byte == 10).nth(2).unwrap_or_default().trim_ascii()",
        ),
        runs("Connection::req_packed_commands", pipeline),
    ];
    let mut sections = named(version);
    sections.extend([
        file(&["src/aio/multiplexed_connection.rs"], multiplexed),
        file(&["src/connection.rs"], blocking),
    ]);
    sections
}
