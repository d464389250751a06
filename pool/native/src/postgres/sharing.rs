//! Finding out whether a proxy gives one server session to several clients, which none of them says.

use std::{collections::HashMap, net::IpAddr, pin::pin, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::OnceCell, time::timeout};
use tokio_postgres::{Client, Config, config::Host};

use super::{
    error::Reply,
    transport::{Link, Route, one_row},
    wire::{OURS, Sharing},
};

/// How long the second client may go unserved before the first one asks past it.
const PATIENCE: Duration = Duration::from_millis(200);
/// Which client asks next. Uneven, as sessions that are given out in turn must not seem to be kept.
const IS_FIRST: [bool; 8] = [true, false, false, true, true, true, false, true];
/// Supabase's, for transaction mode.
const SHARING_PORT: u16 = 6543;
/// In the host names of Neon's pooler, which has no other mode.
const SHARING_NAME: &str = "-pooler.";

/// What has been seen of each proxy, once for the pool.
#[derive(Default)]
pub(super) struct Proxies(Mutex<HashMap<Endpoint, Arc<OnceCell<Sharing>>>>);

#[derive(PartialEq, Eq, Hash)]
struct Endpoint {
    name: Option<String>,
    address: Option<IpAddr>,
    port: Option<u16>,
}

impl Endpoint {
    fn of(config: &Config) -> Self {
        let name = config.get_hosts().first().map(|host| match host {
            Host::Tcp(name) => name.clone(),
            #[cfg(unix)]
            Host::Unix(folder) => folder.display().to_string(),
        });
        let address = config.get_hostaddrs().first().copied();
        Self { name, address, port: config.get_ports().first().copied() }
    }

    /// Behind these a second login may reach another pooler, and so show nothing.
    fn is_known_to_share(&self) -> bool {
        self.port == Some(SHARING_PORT)
            || self.name.as_ref().is_some_and(|name| name.contains(SHARING_NAME))
    }
}

impl Proxies {
    /// `link` came through a proxy at `address`, and the process `pid` has just answered it.
    pub(super) async fn judge(
        &self,
        route: &Route,
        address: Config,
        link: &Link,
        pid: i32,
    ) -> Sharing {
        let endpoint = Endpoint::of(&address);
        if endpoint.is_known_to_share() {
            return Sharing::Certain;
        }
        let verdict = self.0.lock().entry(endpoint).or_default().clone();
        let look = async || {
            let Link { client, mut io, .. } = route.log_in(address).await?;
            let sharing = compare(link, pid, &client).await;
            drop(client);
            timeout(PATIENCE, &mut io.0).await.ok();
            sharing
        };
        // To be refused a `SET` is safer than to pass it on to another client.
        verdict.get_or_try_init(look).await.map_or(Sharing::Certain, |sharing| *sharing)
    }

    /// Two open connections of the pool have been answered by one process.
    pub(super) fn saw_sharing(&self, address: &Config) {
        self.0.lock().insert(Endpoint::of(address), Arc::new(Sharing::Certain.into()));
    }
}

async fn pid_of(client: &Client) -> Reply<i32> {
    one_row(client, &format!("{OURS} SELECT pg_catalog.pg_backend_pid()")).await?.try_get(0)
}

/// Whether two clients ever get the same process, or either gets two.
async fn compare(first: &Link, pid: i32, second: &Client) -> Reply<Sharing> {
    let (mut answer, mut overtaken) = (pin!(pid_of(second)), 0);
    let second_pid = loop {
        match timeout(PATIENCE, &mut answer).await {
            Ok(answer) => break answer?,
            // A pooler with no session to spare would have made the first wait behind the second.
            Err(_) if overtaken == 2 => return Ok(Sharing::Unseen),
            Err(_) if pid_of(&first.client).await? == pid => overtaken += 1,
            Err(_) => return Ok(Sharing::Certain),
        }
    };
    for is_first in IS_FIRST {
        let (client, expected) = if is_first { (&first.client, pid) } else { (second, second_pid) };
        if second_pid == pid || pid_of(client).await? != expected {
            return Ok(Sharing::Certain);
        }
    }
    Ok(Sharing::Unseen)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_poolers_of_neon_and_supabase_are_known_by_their_addresses() {
        let shares = |url: &str| Endpoint::of(&url.parse().unwrap()).is_known_to_share();
        assert!(shares("postgres://ep-calm-1-pooler.example.com/shop"));
        assert!(shares("postgres://eu.pooler.example.com:6543/shop"));
        assert!(!shares("postgres://eu.pooler.example.com:5432/shop"));
    }
}
