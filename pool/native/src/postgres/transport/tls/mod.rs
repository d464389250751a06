//! TLS as libpq's parameters describe it.

#[cfg(feature = "rustls")]
mod algorithms;
#[cfg(feature = "rustls")]
mod authorities;
#[cfg(feature = "rustls")]
mod client;
#[cfg(feature = "rustls")]
mod common_name;
#[cfg(feature = "rustls")]
mod distrust;
mod options;
#[cfg(feature = "rustls")]
mod revocation;
#[cfg(feature = "rustls")]
mod verifier;

use std::sync::Arc;

use tokio_postgres::{Config, NoTls, config::ChannelBinding};

pub(in crate::postgres) use self::options::{Mode, Tls, Version};
use super::tcp::Connector;

impl Tls {
    /// Made for each login, so that renewed files take effect. An error says what to put right.
    pub(super) async fn connector(&self, config: &Config) -> Result<Arc<dyn Connector>, String> {
        if self.mode == Mode::Disable {
            return Ok(Arc::new(NoTls));
        }
        #[cfg(feature = "rustls")]
        {
            let (tls, is_needed) = (self.clone(), self.is_needed(config));
            let client = crate::runtime::blocking(move || match client::config(&tls) {
                Err(_) if !is_needed => client::config(&tls.without_home()),
                client => client,
            });
            Ok(Arc::new(tokio_postgres_rustls::MakeRustlsConnect::new(client.await?)))
        }
        #[cfg(not(feature = "rustls"))]
        self.without_the_feature(config)
    }

    #[cfg(any(test, not(feature = "rustls")))]
    fn without_the_feature(&self, config: &Config) -> Result<Arc<dyn Connector>, String> {
        if self.is_needed(config) {
            return Err("the connection's parameters ask for TLS: turn on the feature `rustls` \
                        of poolscope, or give `Postgres::tls` a connector"
                .to_owned());
        }
        Ok(Arc::new(NoTls))
    }

    /// A file that only happens to lie in the home folder, maybe for another server, must not stop
    /// TLS that is optional. libpq then goes without encryption.
    pub(super) fn without_home(&self) -> Self {
        Self { reads_home: false, ..self.clone() }
    }

    pub(super) fn is_needed(&self, config: &Config) -> bool {
        self.mode.is_required()
            || self.names_a_file()
            || config.get_channel_binding() == ChannelBinding::Require
    }
}

#[cfg(test)]
mod tests {
    use super::{Config, Tls};

    #[test]
    fn without_the_feature_whatever_needs_tls_names_it() {
        let refusal = |text: &str| {
            let config: Config = text.parse().unwrap();
            Tls::from(config.get_ssl_mode()).without_the_feature(&config).err()
        };
        assert_eq!(refusal("sslmode=prefer"), None);
        for text in ["sslmode=require", "channel_binding=require"] {
            assert!(refusal(text).unwrap().contains("the feature `rustls`"));
        }
    }
}
