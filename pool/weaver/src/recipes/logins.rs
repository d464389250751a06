//! Lets a driver tell its sessions' ids, and open a session in which to ask the server about them.

use super::{Section, Version, adapters, diesel, file, sqlx_drivers, tokio_postgres};
use crate::edit::{Edit, Expression::*, append, around, before};

pub(super) const GIVES: &str = "asking the server what a statement waits for";

fn session_is(function: &'static str, literal: &'static str, server: &str, id: &str) -> Edit {
    let template =
        format!("{{ let it = $; ::@::session_is(::@::Server::{server}, i64::from({id})); it }}");
    around(function, Literal(literal), &template)
}

pub(super) fn sqlx_postgres(version: Version) -> Vec<Section> {
    let decode = "BackendKeyData::decode_body|BackendKeyData::decode_with";
    let id = session_is(decode, "BackendKeyData", "Postgres", "it.process_id");
    let mut sections = sqlx_drivers::postgres(version);
    sections.push(file(&["src/message/backend_key_data.rs"], [id]));
    sections.push(sqlx("PgConnection::establish", "crate::PgConnectOptions", version));
    sections
}

pub(super) fn sqlx_mysql(version: Version) -> Vec<Section> {
    let id = session_is("Handshake::decode_with", "Handshake", "MySql", "it.connection_id");
    let mut sections = sqlx_drivers::mysql(version);
    sections.push(file(&["src/protocol/connect/handshake.rs"], [id]));
    sections.push(sqlx("MySqlConnection::establish", "crate::MySqlConnectOptions", version));
    sections
}

fn sqlx(establish: &'static str, options: &str, version: Version) -> Section {
    let sql =
        if version < (0, 9, 0) { "&*sql" } else { "::sqlx_core::sql_str::AssertSqlSafe(sql)" };
    let login = format!(
        "fn @_can_log_in(options: &{options}) {{
            use ::sqlx_core::{{connection::{{ConnectOptions, Connection}}, executor::Executor, row::Row}};
            ::@::can_log_in(|| options.clone().disable_statement_logging(), |options, dialogue| async move {{
                let Ok(mut connection) = options.connect().await else {{ return }};
                while let Some(sql) = dialogue.question() {{
                    let rows = connection.fetch_all({sql}).await.ok();
                    dialogue.answer(rows.map(|rows| rows.iter().flat_map(|row| row.try_get_unchecked::<String, _>(0usize)).collect()));
                }}
                let _ = connection.close().await;
            }})
        }}"
    );
    file(
        &["src/connection/establish.rs"],
        [before(establish, "@_can_log_in(options);"), append(login)],
    )
}

/// The driver cannot keep a caller's TLS connector, so by itself it repeats only a plain link.
pub(super) fn tokio_postgres(version: Version) -> Vec<Section> {
    let login = r#"#[cfg(feature = "runtime")]
        impl Config {
            #[doc(hidden)]
            pub fn @_can_log_in<T>(&self, tls: &T)
            where T: crate::tls::MakeTlsConnect<crate::Socket> + Clone + Send + Sync + 'static {
                use ::futures_util::future::join;
                // With several hosts, another might answer.
                if self.get_hosts().len() > 1 { return }
                ::@::can_log_in(|| (self.clone(), tls.clone()), |(config, tls), dialogue| async move {
                    let Ok((client, connection)) = crate::connect::connect(tls, &config).await else { return };
                    let text = |message: &crate::SimpleQueryMessage| match message {
                        crate::SimpleQueryMessage::Row(row) => Some(row.try_get(0).ok()??.to_owned()),
                        _ => None,
                    };
                    let _ = join(connection, async move {
                        while let Some(sql) = dialogue.question() {
                            let messages = client.simple_query(&sql).await.ok();
                            dialogue.answer(messages.map(|all| all.iter().filter_map(text).collect()));
                        }
                    }).await;
                })
            }
        }"#;
    let if_plain =
        "$.map(|it| { if ::@::is_link_plain() { self.@_can_log_in(&crate::NoTls) } it })";
    let id = before("Client::new", "::@::session_is(::@::Server::Postgres, process_id.into());");
    let encrypted =
        around("connect_tls", Call("MaybeTlsStream::Tls"), "{ ::@::link_is_encrypted(); $ }");
    let mut sections = tokio_postgres::sections(version);
    sections.extend([
        file(&["src/client.rs"], [id]),
        file(&["src/connect_tls.rs"], [encrypted]),
        file(
            &["src/config.rs"],
            [around("Config::connect", Await("connect"), if_plain), append(login)],
        ),
    ]);
    sections
}

pub(super) fn deadpool_postgres(version: Version) -> Vec<Section> {
    let function = "ConfigConnectImpl::connect|ConnectImpl::connect";
    with_tls("deadpool-postgres", version, before(function, "pg_config.@_can_log_in(&self.tls);"))
}

pub(super) fn bb8_postgres(version: Version) -> Vec<Section> {
    let function = "PostgresConnectionManager::connect";
    with_tls("bb8-postgres", version, before(function, "self.config.@_can_log_in(&self.tls);"))
}

fn with_tls(adapter: &str, version: Version, edit: Edit) -> Vec<Section> {
    let named = adapters::of(adapter).into_iter().flat_map(|sections| sections(version));
    named.chain([file(&["src/lib.rs"], [edit])]).collect()
}

pub(super) fn diesel(version: Version) -> Vec<Section> {
    let login = "fn @_can_log_in(url: &str) {
        ::@::can_log_in(|| url.to_owned(), |url, dialogue| async move {
            let Ok(mut connection) = PgConnection::establish(&url) else { return };
            while let Some(sql) = dialogue.question() {
                let query = crate::dsl::sql::<crate::sql_types::Text>(&sql);
                dialogue.answer(crate::RunQueryDsl::load(query, &mut connection).ok());
            }
        })
    }";
    let pid = "unsafe { pq_sys::PQbackendPID(it.internal_connection.as_ptr()) }";
    let id = session_is("RawConnection::establish", "RawConnection", "Postgres", pid);
    let mut sections = diesel::blocking(version);
    sections.extend([
        file(&["src/pg/connection/raw.rs"], [id]),
        file(
            &["src/pg/connection/mod.rs"],
            [before("PgConnection::establish", "@_can_log_in(database_url);"), append(login)],
        ),
    ]);
    sections
}
