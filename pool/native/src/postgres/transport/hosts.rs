//! A configuration's hosts, one by one.

use std::io;

use tokio_postgres::{
    Config,
    config::{Host, LoadBalanceHosts},
};

/// A configuration for each host, in the order to try them. There are none if the lists of hosts,
/// addresses and ports disagree.
pub(super) fn one_by_one(config: &Config) -> Vec<Config> {
    let (hosts, ips, ports) = (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
    let count = hosts.len().max(ips.len());
    let fits = |length| length == 0 || length == count;
    if !(fits(hosts.len()) && fits(ips.len()) && (fits(ports.len()) || ports.len() == 1)) {
        return Vec::new();
    }
    let single = |index| {
        let mut single = without_hosts(config);
        match (hosts.get(index), ips.get(index)) {
            (Some(Host::Tcp(name)), Some(ip)) => single.host(name).hostaddr(*ip),
            (Some(Host::Tcp(name)), None) => single.host(name),
            (_, Some(ip)) => single.host(ip.to_string()).hostaddr(*ip),
            #[cfg(unix)]
            (Some(Host::Unix(folder)), None) => single.host_path(folder),
            (None, None) => return None,
        };
        single.port(ports.get(index).or(ports.first()).copied().unwrap_or(5432));
        Some(single)
    };
    in_order((0..count).filter_map(single).collect(), config)
}

/// A configuration for each address of a single host, as any of them may be the silent one.
pub(super) async fn resolve(host: &Config) -> io::Result<Vec<Config>> {
    let ([Host::Tcp(name)], []) = (host.get_hosts(), host.get_hostaddrs()) else {
        return Ok(vec![host.clone()]);
    };
    let unknown = |error: io::Error| io::Error::new(error.kind(), format!("{name}: {error}"));
    let addresses = tokio::net::lookup_host((&**name, 0)).await.map_err(unknown)?;
    Ok(in_order(addresses.map(|it| host.clone().hostaddr(it.ip()).clone()).collect(), host))
}

fn in_order(mut singles: Vec<Config>, config: &Config) -> Vec<Config> {
    if config.get_load_balance_hosts() == LoadBalanceHosts::Random {
        fastrand::shuffle(&mut singles);
    }
    singles
}

/// Field by field, as the driver cannot take a host away. The route sees to the session's role.
fn without_hosts(config: &Config) -> Config {
    let mut copy = Config::new();
    copy.ssl_mode(config.get_ssl_mode())
        .ssl_negotiation(config.get_ssl_negotiation())
        .keepalives(config.get_keepalives())
        .keepalives_idle(config.get_keepalives_idle())
        .channel_binding(config.get_channel_binding())
        .load_balance_hosts(config.get_load_balance_hosts());
    config.get_user().map(|it| copy.user(it));
    config.get_password().map(|it| copy.password(it));
    config.get_dbname().map(|it| copy.dbname(it));
    config.get_options().map(|it| copy.options(it));
    config.get_application_name().map(|it| copy.application_name(it));
    config.get_connect_timeout().map(|it| copy.connect_timeout(*it));
    config.get_tcp_user_timeout().map(|it| copy.tcp_user_timeout(*it));
    config.get_keepalives_interval().map(|it| copy.keepalives_interval(it));
    config.get_keepalives_retries().map(|it| copy.keepalives_retries(it));
    copy
}

#[cfg(test)]
mod tests {
    use super::{Config, one_by_one};

    #[test]
    fn each_host_keeps_every_other_parameter() {
        let rest = "user=u password=p dbname=d options=-cx=y application_name=a sslmode=require \
                    sslnegotiation=direct connect_timeout=1 tcp_user_timeout=2 keepalives=0 \
                    keepalives_idle=3 keepalives_interval=4 keepalives_retries=5 \
                    channel_binding=require";
        let config = |hosts| format!("{hosts} {rest}").parse::<Config>().unwrap();
        let singles = one_by_one(&config("host=a,b port=1,2"));
        assert_eq!(singles, [config("host=a port=1"), config("host=b port=2")]);
        assert!(one_by_one(&config("host=a,b,c port=1,2")).is_empty());
    }
}
