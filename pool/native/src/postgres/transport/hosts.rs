//! A configuration's hosts, one by one.

use tokio_postgres::{
    Config,
    config::{Host, LoadBalanceHosts},
};

pub(super) enum Address {
    /// The whole configuration, with this host alone.
    Tcp(Box<Config>),
    #[cfg(unix)]
    Unix(std::path::PathBuf),
}

/// In the order to try them. There are none if the lists of hosts, addresses and ports disagree.
pub(super) fn addresses(config: &Config) -> Vec<Address> {
    let (hosts, ips, ports) = (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
    let count = hosts.len().max(ips.len());
    let fits = |length| length == 0 || length == count;
    if !(fits(hosts.len()) && fits(ips.len()) && (fits(ports.len()) || ports.len() == 1)) {
        return Vec::new();
    }
    let address = |index| {
        let port = ports.get(index).or(ports.first()).copied().unwrap_or(5432);
        let mut single = without_hosts(config);
        match (hosts.get(index), ips.get(index)) {
            (Some(Host::Tcp(name)), Some(ip)) => single.host(name).hostaddr(*ip),
            (Some(Host::Tcp(name)), None) => single.host(name),
            (_, Some(ip)) => single.host(ip.to_string()),
            #[cfg(unix)]
            (Some(Host::Unix(folder)), None) => {
                return Some(Address::Unix(folder.join(format!(".s.PGSQL.{port}"))));
            }
            (None, None) => return None,
        };
        single.port(port);
        Some(Address::Tcp(Box::new(single)))
    };
    let mut addresses: Vec<_> = (0..count).filter_map(address).collect();
    if config.get_load_balance_hosts() == LoadBalanceHosts::Random {
        fastrand::shuffle(&mut addresses);
    }
    addresses
}

/// Field by field, as the driver cannot take a host away.
fn without_hosts(config: &Config) -> Config {
    let mut copy = Config::new();
    copy.ssl_mode(config.get_ssl_mode())
        .ssl_negotiation(config.get_ssl_negotiation())
        .keepalives(config.get_keepalives())
        .keepalives_idle(config.get_keepalives_idle())
        .target_session_attrs(config.get_target_session_attrs())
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
    use super::{Address, Config, addresses};

    #[test]
    fn each_host_keeps_every_other_parameter() {
        let rest = "user=u password=p dbname=d options=-cx=y application_name=a sslmode=require \
                    sslnegotiation=direct connect_timeout=1 tcp_user_timeout=2 keepalives=0 \
                    keepalives_idle=3 keepalives_interval=4 keepalives_retries=5 \
                    target_session_attrs=read-only channel_binding=require";
        let config = |hosts| format!("{hosts} {rest}").parse::<Config>().unwrap();
        let [Address::Tcp(first), Address::Tcp(second)] =
            &addresses(&config("host=a,b port=1,2"))[..]
        else {
            panic!("two hosts")
        };
        assert_eq!((&**first, &**second), (&config("host=a port=1"), &config("host=b port=2")));
        assert!(addresses(&config("host=a,b,c port=1,2")).is_empty());
    }
}
