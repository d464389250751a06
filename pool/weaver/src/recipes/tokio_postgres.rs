//! tokio-postgres, which knows each statement.

use super::{Section, Version, addressed, connects, file};
use crate::edit::{Expression::*, append, around, before, body, field, init};

pub(super) fn sections(_: Version) -> Vec<Section> {
    let runs = |functions, sql: &str| {
        before(
            functions,
            &format!("let __running = client.@.begin({sql}, ::@::Dialect::Postgres);"),
        )
    };
    let client = [
        field("InnerClient", "::@::Statements"),
        init("Client::new", "InnerClient", "::@::statements_of_new_connection()"),
        field("Responses", "::@::Reply"),
        init("InnerClient::send", "Responses", "::@::Reply::to(&self.@)"),
        body(
            "Responses::poll_next",
            "use ::std::task::Poll::{Pending, Ready};
            let polled: Poll<Result<Message, Error>> = (|| $)();
            self.@.polled(match &polled {
                Pending => Pending,
                Ready(Ok(Message::ReadyForQuery(_)) | Err(_)) => Ready(None),
                Ready(Ok(_)) => Ready(Some(())),
            });
            polled",
        ),
        before(
            "Client::__private_api_rollback",
            r#"if name.is_none() { drop(self.inner.@.begin("ROLLBACK", Default::default())) }"#,
        )
        .optional(),
    ];
    let statement = [
        field("StatementInner", "::std::sync::OnceLock<String>"),
        init("Statement::new|Statement::unnamed", "StatementInner", "Default::default()"),
        append(
            "impl Statement { pub(crate) fn @(&self) -> &::std::sync::OnceLock<String> { &self.0.@ } }",
        ),
    ];
    let prepare = [
        runs("prepare", "query"),
        around(
            "prepare",
            Call("Statement::new"),
            "{ let new = $; let _ = new.@().set(client.@.shape_of(query, ::@::Dialect::Postgres)); new }",
        ),
    ];
    let simple = [
        runs("batch_execute", "query"),
        // It gives its stream before the server has answered.
        around(
            "simple_query",
            Call("client.send"),
            "$.map(|mut it| { it.@.running = client.@.begin(query, ::@::Dialect::Postgres); it })",
        ),
    ];
    let query = [
        runs("query|execute", r#"statement.@().get().map_or("", String::as_str)"#),
        runs("query_typed|execute_typed", "query").optional(),
        around(
            "query|query_typed",
            Literal("RowStream"),
            "{ let mut rows = $; rows.responses.@.running = __running; rows }",
        ),
    ];
    let target = "let host = self.get_hosts().first().map(|host| match host {
            Host::Tcp(name) => name.as_ref(),
            #[cfg(unix)]
            Host::Unix(folder) => folder.as_path(),
        });
        ::@::Target::server(host, self.get_ports().first().copied(), self.get_dbname())";
    let config = [
        addressed("impl TRAIT for Config", target),
        connects("Config::connect|Config::connect_raw", "self"),
    ];
    vec![
        file(&["src/config.rs"], config),
        file(&["src/client.rs"], client),
        file(&["src/statement.rs"], statement),
        file(&["src/prepare.rs"], prepare),
        file(&["src/simple_query.rs"], simple),
        file(&["src/query.rs"], query),
    ]
}
