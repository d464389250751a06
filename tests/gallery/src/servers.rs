//! Ways for the database to let a program down.

use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use poolscope_test_support::{Postgres, Proxy};
use tokio::net::TcpSocket;

/// A port that refuses for as long as the socket lives, and its URL.
pub(crate) fn refusing() -> Result<(TcpSocket, String)> {
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    let url = Postgres::url_at(socket.local_addr()?.port());
    Ok((socket, url))
}

pub(crate) fn with_wrong_password(url: &str) -> String {
    url.replace(Postgres::PASSWORD, &format!("{}-old", Postgres::PASSWORD))
}

/// A proxy in front of the server, and its URL.
pub(crate) fn behind_a_proxy(url: &str) -> Result<(Proxy, String)> {
    let config: tokio_postgres::Config = url.parse()?;
    let proxy = Proxy::start(*config.get_ports().first().context("the URL has no port")?);
    let url = Postgres::url_at(proxy.port());
    Ok((proxy, url))
}

/// The test gives this user no connection at all.
pub(crate) fn as_limited_user(url: &str) -> String {
    url.replacen("//postgres:", "//limited:", 1)
}

/// Takes a lock for the transaction. Programs that share a server each have their own.
pub(crate) fn taking_a_lock() -> &'static str {
    format!("SELECT pg_advisory_xact_lock({})", std::process::id()).leak()
}

/// Puts a table in place of `{}`. Programs that share a server each have their own.
pub(crate) fn on_own_table(statement: &str) -> &'static str {
    statement.replace("{}", &format!("changes_{}", std::process::id())).leak()
}
