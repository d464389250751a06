//! The servers that a `Config` names.

use deadpool_redis::{
    ConfigError, ConnectionInfo,
    redis::{self, ConnectionAddr, IntoConnectionInfo},
};
use poolscope_deadpool::poolscope::text::target;

/// The servers given by either `urls` or `connections`, or else the default one.
pub(crate) fn servers(
    urls: Option<&[String]>,
    connections: Option<&[ConnectionInfo]>,
) -> Result<Vec<redis::ConnectionInfo>, ConfigError> {
    match (urls, connections) {
        (Some(_), Some(_)) => Err(ConfigError::UrlAndConnectionSpecified),
        (Some(urls), None) => {
            urls.iter().map(|url| Ok(url.as_str().into_connection_info()?)).collect()
        }
        (None, Some(connections)) => Ok(connections.iter().cloned().map(Into::into).collect()),
        (None, None) => Ok(vec![ConnectionInfo::default().into()]),
    }
}

/// The first server, with a sentinel's `master` or else its database's number.
pub(crate) fn describe(servers: &[redis::ConnectionInfo], master: Option<&str>) -> Option<String> {
    let server = servers.first()?;
    let number = server.redis_settings().db().to_string();
    let database = master.or(Some(&number));
    match server.addr() {
        ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => {
            target::server(Some(host), Some(*port), database)
        }
        socket => target::server(Some(&socket.to_string()), None, database),
    }
}
