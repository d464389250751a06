//! sqlx's drivers, which know each statement. Before 0.7 they are modules of sqlx-core.

use super::{Section, Version, addressed, connects, file};
use crate::edit::{Edit, Expression::*, around, before, body, field, init};

/// A file of a driver, within sqlx-core or in a crate of its own.
macro_rules! of {
    ($driver:literal, $file:literal) => {
        &[concat!("src/", $driver, "/", $file), concat!("src/", $file)]
    };
}

const NEW: &str = "::@::statements_of_new_connection()";

/// Has the statement of `function` count as running until its result is read or dropped.
fn guards(function: &'static str) -> Edit {
    let (kind, wrapped) = match function.ends_with("fetch_many") {
        true => (
            "BoxStream",
            "::futures_util::stream::poll_fn(move |cx| running.polled(::futures_core::Stream::poll_next(inner.as_mut(), cx)))",
        ),
        false => ("BoxFuture", "async move { let row = inner.await; running.answered(); row }"),
    };
    let template = format!(
        "let (__statements, is_on, mut running) = (self.@.clone(), self.@.is_on(), self.@.guard());
        let mut inner: {kind}<'e, _> = $;
        if !is_on {{ return inner; }}
        Box::pin({wrapped})"
    );
    body(function, &template)
}

fn start(statements: &str, sql: &str, dialect: &str) -> String {
    format!("{statements}.start(AsRef::<str>::as_ref(&{sql}), ::@::Dialect::{dialect});")
}

/// For a statement that a transaction's manager sends by a way of its own.
fn sends(function: &'static str, sql: &str) -> Edit {
    before(function, &format!("drop(conn.@.begin({sql:?}, Default::default()));"))
}

/// The same where `function` waits for the answer, which `call` gives on `connection`.
fn awaits(function: &'static str, call: &'static str, connection: &str, sql: &str) -> Edit {
    around(
        function,
        Call(call),
        &format!("{connection}.@.begin({sql:?}, Default::default()).until($)"),
    )
}

/// For the options of a driver that has a server.
fn server(options: &str, version: Version) -> Edit {
    let host = if version < (0, 8, 0) { "self.host" } else { "self.get_host()" };
    let target = format!(
        "::@::Target::server(Some(self.socket.as_deref().unwrap_or({host}.as_ref())), Some(self.port), self.database.as_deref())"
    );
    addressed(&format!("impl TRAIT for {options}"), &target)
}

pub(super) fn postgres(version: Version) -> Vec<Section> {
    let status = around(
        "PgConnection::handle_ready_for_query",
        Call("message.decode"),
        "$.map(|ready: ReadyForQuery| { self.@.server_says(!matches!(ready.transaction_status, TransactionStatus::Idle)); ready })",
    );
    let queued = before("PgConnection::queue_simple_query", "self.@.queued(query);");
    let listener = around(
        "PgListener::connect_with|PgListener::connect_if_needed",
        Await("pool.acquire"),
        "$.map(|lent| { lent.@_long_lived(); lent })",
    );
    let begin = awaits("PgTransactionManager::begin", "wait_until_ready", "rollback.conn", "BEGIN");
    let executor = [
        guards("PgConnection::fetch_many"),
        guards("PgConnection::fetch_optional"),
        before("PgConnection::run", &start("self.@", "query", "Postgres")),
    ];
    vec![
        file(of!("postgres", "listener.rs"), [listener]),
        file(
            of!("postgres", "connection/mod.rs"),
            [field("PgConnection", "::@::Statements"), status.optional(), queued.optional()],
        ),
        file(
            of!("postgres", "connection/establish.rs"),
            [
                init("PgConnection::establish", "PgConnection", NEW),
                connects("PgConnection::establish", "options"),
            ],
        ),
        file(of!("postgres", "options/mod.rs"), [server("PgConnectOptions", version)]),
        file(of!("postgres", "connection/executor.rs"), executor),
        file(of!("postgres", "transaction.rs"), [begin.optional()]),
    ]
}

pub(super) fn mysql(version: Version) -> Vec<Section> {
    vec![
        file(of!("mysql", "connection/mod.rs"), [field("MySqlConnection", "::@::Statements")]),
        file(
            of!("mysql", "connection/establish.rs"),
            [
                init("MySqlConnection::establish", "MySqlConnection", NEW),
                connects("MySqlConnection::establish", "options"),
            ],
        ),
        file(of!("mysql", "options/mod.rs"), [server("MySqlConnectOptions", version)]),
        file(
            of!("mysql", "connection/executor.rs"),
            [
                guards("MySqlConnection::fetch_many"),
                before("MySqlConnection::run", &start("self.@", "sql", "MySql")),
            ],
        ),
        file(
            of!("mysql", "transaction.rs"),
            [sends("MySqlTransactionManager::start_rollback", "ROLLBACK")],
        ),
    ]
}

pub(super) fn sqlite(_: Version) -> Vec<Section> {
    let executor = [
        guards("SqliteConnection::fetch_many"),
        guards("SqliteConnection::fetch_optional"),
        around(
            "SqliteConnection::fetch_many|SqliteConnection::fetch_optional",
            Call("query.sql"),
            &format!("{{ let sql = $; {} sql }}", start("__statements", "sql", "Sqlite")),
        ),
    ];
    let connection = [
        field("SqliteConnection", "::@::Statements"),
        init("SqliteConnection::establish", "SqliteConnection", NEW),
        connects("SqliteConnection::establish", "options"),
    ];
    let options =
        addressed("impl TRAIT for SqliteConnectOptions", "::@::Target::file(&self.filename)");
    let transactions = [
        awaits("SqliteTransactionManager::begin", "worker.begin", "conn", "BEGIN"),
        awaits("SqliteTransactionManager::commit", "worker.commit", "conn", "COMMIT"),
        awaits("SqliteTransactionManager::rollback", "worker.rollback", "conn", "ROLLBACK"),
        sends("SqliteTransactionManager::start_rollback", "ROLLBACK"),
    ];
    vec![
        file(of!("sqlite", "connection/mod.rs"), connection),
        file(of!("sqlite", "connection/executor.rs"), executor),
        file(of!("sqlite", "options/mod.rs"), [options]),
        file(of!("sqlite", "transaction.rs"), transactions),
    ]
}
