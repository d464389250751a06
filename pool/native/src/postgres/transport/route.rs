//! Logging in at the first host that will do.

use std::{sync::Arc, time::Duration};

use tokio::time::timeout;
use tokio_postgres::Config;

#[cfg(unix)]
use super::unix;
use super::{
    Link, Mode, Passfile, Role, Tls, hosts,
    tcp::{Connector, Encryption},
};
use crate::{
    error::with_sources,
    postgres::error::{Reply, driver_error, is_failed_handshake, refusal},
    runtime,
};

/// Everything about reaching a server.
#[derive(Clone)]
pub(in crate::postgres) struct Route {
    pub(in crate::postgres) config: Config,
    pub(in crate::postgres) role: Role,
    pub(in crate::postgres) tls: Tls,
    /// The application's own, which takes the place of the one that `tls` describes.
    pub(in crate::postgres) connector: Option<Arc<dyn Connector>>,
    pub(in crate::postgres) passfile: Option<Passfile>,
}

impl Route {
    pub(in crate::postgres) fn new(config: Config) -> Self {
        let (role, tls) = (config.get_target_session_attrs().into(), config.get_ssl_mode().into());
        Self { config, role, tls, connector: None, passfile: None }
    }

    /// Gives each address of each host `limit` to log in and `open`. A failure is the last one's,
    /// and `None` if that did not answer.
    pub(in crate::postgres) async fn connect<T, F: Future<Output = Reply<T>>>(
        &self,
        limit: Duration,
        open: impl Fn(Link, Config) -> F,
    ) -> Option<Reply<T>> {
        let hosts = hosts::one_by_one(&self.config);
        if hosts.is_empty() {
            let why = "give a host, and as many of hostaddr and port as there are hosts";
            return Some(Err(refusal(why).await));
        }
        let mut failure = None;
        for role in self.role.passes() {
            for host in &hosts {
                let addresses = match timeout(limit, hosts::resolve(host)).await {
                    Ok(Ok(addresses)) => addresses,
                    Ok(Err(error)) => {
                        failure = Some(driver_error(error).await);
                        continue;
                    }
                    Err(_) => {
                        failure = None;
                        continue;
                    }
                };
                for address in addresses {
                    let attempt = async {
                        let link = self.log_in(address.clone()).await?;
                        role.check(&link.client).await?;
                        open(link, address).await
                    };
                    match timeout(limit, attempt).await {
                        Ok(Ok(opened)) => return Some(Ok(opened)),
                        outcome => failure = outcome.ok().and_then(Result::err),
                    }
                }
            }
        }
        failure.map(Err)
    }

    /// `config` has one address.
    pub(in crate::postgres) async fn log_in(&self, mut config: Config) -> Reply<Link> {
        let mut passed_over = None;
        if let Some(file) = self.passfile.clone().filter(|_| config.get_password().is_none()) {
            let host = config.clone();
            match runtime::blocking(move || file.password(&host)).await {
                Ok(password) => drop(password.map(|it| config.password(it))),
                Err(why) => passed_over = Some(why),
            }
        }
        let link = match config.get_hosts() {
            #[cfg(unix)]
            [tokio_postgres::config::Host::Unix(folder)] => unix::connect(folder, &config).await,
            _ => self.log_in_over_tcp(config).await,
        };
        match (link, passed_over) {
            (Err(error), Some(why)) if with_sources(&error).contains("password missing") => {
                Err(refusal(&format!("the server asks for a password, and {why}")).await)
            }
            (link, _) => link,
        }
    }

    async fn log_in_over_tcp(&self, config: Config) -> Reply<Link> {
        if let Some(connector) = &self.connector {
            return self.negotiate(&**connector, config).await;
        }
        let mut link = match self.tls.connector(&config).await {
            Ok(connector) => self.negotiate(&*connector, config).await?,
            Err(why) => return Err(refusal(&why).await),
        };
        link.canceller.always_relay();
        Ok(link)
    }

    async fn negotiate(&self, connector: &dyn Connector, config: Config) -> Reply<Link> {
        let attempt = |encryption| connector.connect(config.clone(), encryption);
        match self.tls.mode {
            Mode::Disable => attempt(Encryption::Off).await,
            Mode::Allow => match attempt(Encryption::Off).await {
                Err(error) if is_against_the_rules(&error) && connector.can_encrypt() => {
                    attempt(Encryption::IfOffered).await
                }
                link => link,
            },
            Mode::Prefer => match attempt(Encryption::IfOffered).await {
                Err(error) if self.may_do_without_tls(&error) && connector.can_encrypt() => {
                    // Unless the server liked that better, the first error says more.
                    let plain = attempt(Encryption::Off).await;
                    plain.map_err(|plain| if is_against_the_rules(&plain) { error } else { plain })
                }
                link => link,
            },
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => attempt(Encryption::On).await,
        }
    }

    /// Whoever brings a connector or a certificate wants to hear that it has failed.
    fn may_do_without_tls(&self, error: &tokio_postgres::Error) -> bool {
        let is_wanted = self.connector.is_some() || self.tls.names_a_file();
        !is_wanted && (is_against_the_rules(error) || is_failed_handshake(error))
    }
}

/// Only such a refusal is worth a second login. A wrong password, sent twice, can lock an account.
fn is_against_the_rules(error: &tokio_postgres::Error) -> bool {
    let message = error.as_db_error().map_or("", |error| error.message());
    // The second is PgBouncer's.
    message.contains("pg_hba.conf") || message == "SSL required"
}
