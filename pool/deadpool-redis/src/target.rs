//! The servers that a `Config` names.

use deadpool_redis::{
    ConfigError, ConnectionInfo,
    redis::{self, IntoConnectionInfo},
};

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

/// The first server as `host:port/database`, without credentials.
pub(crate) fn describe(servers: &[redis::ConnectionInfo]) -> Option<String> {
    servers.first().map(|server| format!("{}/{}", server.addr(), server.redis_settings().db()))
}
