//! An address to listen on, as people type it.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
};

/// The addresses that `text` stands for, in the order to try them. No host means loopback.
pub(super) fn resolve(text: &str) -> io::Result<Vec<SocketAddr>> {
    let text = text.trim();
    let text = text.strip_prefix("http://").unwrap_or(text).trim_end_matches('/');
    let text = text.strip_suffix("/metrics").unwrap_or(text);
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let Ok(port) = port.parse::<u16>() else {
        let advice = "expected a port from 0 to 65535, alone or as in 0.0.0.0:9464";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, advice));
    };
    if host.is_empty() || host.eq_ignore_ascii_case("localhost") {
        return Ok(vec![(Ipv4Addr::LOCALHOST, port).into()]);
    }
    let host = host.trim_start_matches('[').trim_end_matches(']');
    Ok((host, port).to_socket_addrs()?.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolved(text: &str) -> String {
        resolve(text).unwrap()[0].to_string()
    }

    #[test]
    fn an_address_without_a_host_is_loopback() {
        for text in
            ["9464", ":9464", " 9464\r\n", "LocalHost:9464", "http://localhost:9464/metrics"]
        {
            assert_eq!(resolved(text), "127.0.0.1:9464", "{text:?}");
        }
    }

    #[test]
    fn a_host_is_taken_as_given() {
        for text in ["0.0.0.0:9464", "[::]:9464", "[::1]:0", "127.0.0.2:80"] {
            assert_eq!(resolved(text), text);
        }
    }

    #[test]
    fn a_missing_or_impossible_port_is_refused() {
        for text in ["", "localhost", "127.0.0.1", "65536", "-1", "[::1]", "127.0.0.1:http"] {
            let error = resolve(text).unwrap_err().to_string();
            assert!(error.contains("expected a port"), "{text:?}: {error}");
        }
    }
}
