//! The address of one application.

use anyhow::ensure;
use poolscope_instrument::{
    live::{Application, Client, LiveError},
    text,
};

/// Where snapshots come from. Not `Debug`, as it may hold a token.
#[derive(Clone)]
pub(crate) enum Endpoint {
    Socket(Application),
    Tcp { address: String, token: String },
}

impl Endpoint {
    pub(super) fn tcp(address: &str, token: &str) -> anyhow::Result<Self> {
        // The application drops them too: Docker's `--env-file` and cmd's `set` keep quotes.
        let token = token.trim_matches(['"', '\'']).trim();
        ensure!(!token.is_empty(), "--connect needs the application's token in POOLSCOPE_TOKEN");
        Ok(Self::Tcp { address: address.trim().to_owned(), token: token.to_owned() })
    }

    pub(super) fn connect(&self) -> Result<Client, LiveError> {
        match self {
            Self::Socket(application) => Client::connect(application),
            Self::Tcp { address, token } => Client::connect_tcp(address, token),
        }
    }
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Socket(application) => write!(f, "pid {}", application.pid),
            Self::Tcp { address, .. } => f.write_str(&text::redact(address)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_read_as_the_application_reads_it() {
        let endpoint = Endpoint::tcp("7171", r#""horse battery""#).unwrap();
        assert!(matches!(endpoint, Endpoint::Tcp { token, .. } if token == "horse battery"));
        assert!(Endpoint::tcp("7171", "''").is_err());
    }
}
