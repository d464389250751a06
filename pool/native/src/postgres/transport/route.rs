//! Logging in at the first host that will do.

use std::{
    error::Error as _,
    sync::{Arc, Once},
    time::Duration,
};

use poolscope_instrument::process::stderr;
use tokio::time::timeout;
use tokio_postgres::{Config, tls::NoTlsError};

#[cfg(unix)]
use super::unix;
use super::{
    Link, Mode, Passfile, Role, Tls, hosts,
    tcp::{Connector, Encryption},
};
use crate::{
    error::with_sources,
    postgres::{
        error::{Reply, driver_error, is_failed_handshake, is_transient, refusal},
        wire::StartupSettings,
    },
    runtime,
};

const UNENCRYPTED: &str = "a PostgreSQL server offers TLS, but the connection is not encrypted: \
    turn on the feature `rustls` of poolscope, or give `Postgres::tls` a connector. \
    `sslmode=disable` says that this is intended";

/// Everything about reaching a server.
#[derive(Clone)]
pub(in crate::postgres) struct Route {
    pub(in crate::postgres) config: Config,
    pub(in crate::postgres) role: Role,
    pub(in crate::postgres) tls: Tls,
    /// The application's own, which takes the place of the one that `tls` describes.
    pub(in crate::postgres) connector: Option<Arc<dyn Connector>>,
    pub(in crate::postgres) passfile: Option<Passfile>,
    pub(in crate::postgres) startup: StartupSettings,
    /// That a server's offer of TLS had to be passed over.
    pub(in crate::postgres) warning: Arc<Once>,
}

impl Route {
    pub(in crate::postgres) fn new(config: Config) -> Self {
        let (role, tls) = (config.get_target_session_attrs().into(), config.get_ssl_mode().into());
        let (startup, warning) = (StartupSettings::default(), Arc::new(Once::new()));
        Self { config, role, tls, connector: None, passfile: None, startup, warning }
    }

    /// Gives each address of each host `limit` to log in and `open`. A failure is the last one's,
    /// and `None` if that did not answer.
    ///
    /// As in libpq, a login that is refused for good ends the search. Otherwise a host that is down
    /// would hide that, and each retry would send the wrong password again.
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
        let (mut failure, mut failed_set_up) = (None, None);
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
                    let mut is_logged_in = false;
                    let attempt = async {
                        let link = self.log_in(address.clone()).await?;
                        is_logged_in = true;
                        role.check(&link.client).await?;
                        open(link, address).await
                    };
                    match timeout(limit, attempt).await {
                        Ok(Ok(opened)) => return Some(Ok(opened)),
                        Ok(Err(error)) if is_transient(&error) => failure = Some(error),
                        Ok(Err(error)) if is_logged_in => failed_set_up = Some(error),
                        Ok(Err(error)) => return Some(Err(error)),
                        Err(_) => failure = None,
                    }
                }
            }
        }
        failed_set_up.or(failure).map(Err)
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
            [tokio_postgres::config::Host::Unix(folder)] => {
                unix::connect(folder, &config, self.startup.clone()).await
            }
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
        let mut link = self.log_in_with(&self.tls, config.clone()).await;
        if !self.tls.is_needed(&config) && link.as_ref().is_err_and(is_failed_handshake) {
            link = self.log_in_with(&self.tls.without_home(), config).await;
            if let Some(error) = link.as_ref().err().filter(|it| is_failed_handshake(it)) {
                let why = format!(
                    "the server offers TLS, but it cannot be used ({}); \
                     to connect without encryption, set `sslmode=disable`",
                    with_sources(error)
                );
                return Err(refusal(&why).await);
            }
        }
        link
    }

    async fn log_in_with(&self, tls: &Tls, config: Config) -> Reply<Link> {
        let mut link = match tls.connector(&config).await {
            Ok(connector) => self.negotiate(&*connector, config).await?,
            Err(why) => return Err(refusal(&why).await),
        };
        link.canceller.always_relay();
        Ok(link)
    }

    async fn negotiate(&self, connector: &dyn Connector, config: Config) -> Reply<Link> {
        let attempt =
            |encryption| connector.connect(config.clone(), self.startup.clone(), encryption);
        match self.tls.mode {
            Mode::Disable => attempt(Encryption::Off).await,
            Mode::Allow => match attempt(Encryption::Off).await {
                Err(error) if is_against_the_rules(&error) && connector.can_encrypt() => {
                    attempt(Encryption::IfOffered).await
                }
                link => link,
            },
            Mode::Prefer if self.warning.is_completed() && !connector.can_encrypt() => {
                attempt(Encryption::Off).await
            }
            Mode::Prefer => match attempt(Encryption::IfOffered).await {
                Err(error) if error.source().is_some_and(|it| it.is::<NoTlsError>()) => {
                    self.warning.call_once(|| stderr::warn(UNENCRYPTED));
                    attempt(Encryption::Off).await
                }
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
        !is_wanted && is_against_the_rules(error)
    }
}

/// Only such a refusal is worth a second login. A wrong password, sent twice, can lock an account.
fn is_against_the_rules(error: &tokio_postgres::Error) -> bool {
    let message = error.as_db_error().map_or("", |error| error.message());
    // The second is PgBouncer's.
    message.contains("pg_hba.conf") || message == "SSL required"
}
