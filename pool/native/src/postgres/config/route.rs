//! From parameters to the way to a server.

use std::{net::Ipv6Addr, ops::RangeInclusive, time::Duration};

use tokio_postgres::{
    Config,
    config::{ChannelBinding, Host, LoadBalanceHosts, SslNegotiation},
};

use super::{address::host_and_port, parameters::Parameters};
use crate::{
    ConfigError,
    postgres::{
        transport::{DEFAULT_HOST, Mode, Passfile, Role, Route, Tls, Version},
        wire::StartupSettings,
    },
};

pub(super) fn read(given: &Parameters) -> Result<Route, ConfigError> {
    let mut config = Config::new();
    hosts(given, &mut config)?;
    login(given, &mut config)?;
    socket(given, &mut config)?;
    let tls = tls(given, &mut config)?;
    let role = given.word("target_session_attrs", Role::WORDS)?.unwrap_or(Role::Any);
    let passfile = Some(Passfile::at(given.text("passfile")));
    refuse_the_unsupported(given, &config, tls.mode)?;
    Ok(Route { tls, role, passfile, startup: startup(given)?, ..Route::new(config) })
}

/// A protection or a protocol that is not there cannot be passed over, wherever libpq would use it.
fn refuse_the_unsupported(
    given: &Parameters,
    config: &Config,
    mode: Mode,
) -> Result<(), ConfigError> {
    let is_tcp = |host: &Host| matches!(host, Host::Tcp(_));
    let has_addresses = !config.get_hostaddrs().is_empty();
    let has_socket = !has_addresses && !config.get_hosts().iter().all(is_tcp);
    let has_tls = mode != Mode::Disable && (has_addresses || config.get_hosts().iter().any(is_tcp));
    for (key, applies, advice) in [
        ("sslpassword", has_tls, "give `sslkey` a key that is not encrypted"),
        ("sslcrldir", has_tls, "put the lists into one file, and name it with `sslcrl`"),
        ("require_auth", true, "`channel_binding=require` insists on SCRAM"),
        ("requirepeer", has_socket, "protect the socket's folder instead"),
        ("replication", true, "the driver does not speak that protocol"),
    ] {
        if let Some(value) = given.get(key).filter(|_| applies) {
            return Err(ConfigError::new(format!("`{}` is not supported; {advice}", value.source)));
        }
    }
    given.word("gssencmode", &[("disable", ()), ("prefer", ())])?;
    given.word("min_protocol_version", &[("3.0", ())])?;
    Ok(())
}

fn hosts(given: &Parameters, config: &mut Config) -> Result<(), ConfigError> {
    let wrong = |key, expected| match given.get(key) {
        Some(value) => value.must_be(expected),
        None => ConfigError::new(format!("`{key}` must be {expected}")),
    };
    let (hosts, addresses, ports) =
        (given.list("host"), given.list("hostaddr"), given.list("port"));
    let count = hosts.len().max(addresses.len()).max(1);
    if !(hosts.is_empty() || addresses.is_empty() || hosts.len() == addresses.len()) {
        return Err(wrong("hostaddr", "one address for each host"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(wrong("port", "one port, or one for each host"));
    }
    for address in &addresses {
        config.hostaddr(address.parse().map_err(|_| wrong("hostaddr", "an IP address"))?);
    }
    for index in 0..count {
        let (host, own_port) = hosts.get(index).map_or(("", ""), |it| host_and_port(it));
        if !is_host(host) {
            return Err(wrong("host", "a name, an address or the folder of a socket"));
        }
        if addresses.is_empty() || !hosts.is_empty() {
            config.host(if host.is_empty() { DEFAULT_HOST } else { host });
        }
        let (key, port) = match (own_port, ports.get(index).or(ports.first())) {
            ("", Some(port)) if !port.is_empty() => ("port", &**port),
            ("", _) => ("port", "5432"),
            (own, _) => ("host", own),
        };
        let expected = if key == "port" { "a number up to 65535" } else { "a host, or host:port" };
        config.port(port.parse().map_err(|_| wrong(key, expected))?);
    }
    let (random, disable) = (LoadBalanceHosts::Random, LoadBalanceHosts::Disable);
    let words = [("disable", disable), ("random", random), ("false", disable), ("true", random)];
    config.load_balance_hosts(given.word("load_balance_hosts", &words)?.unwrap_or(disable));
    Ok(())
}

fn is_host(host: &str) -> bool {
    let is_in_name = |c: char| c.is_alphanumeric() || matches!(c, '.' | '-' | '_');
    let without_zone = host.split('%').next().unwrap_or(host);
    host.starts_with('/')
        || host.chars().all(is_in_name)
        || without_zone.parse::<Ipv6Addr>().is_ok()
}

fn login(given: &Parameters, config: &mut Config) -> Result<(), ConfigError> {
    given.text("user").map(|it| config.user(it));
    given.get("password").map(|it| config.password(&it.bytes));
    given.text("dbname").map(|it| config.dbname(it));
    let name = given.text("application_name").or(given.text("fallback_application_name"));
    name.map(|it| config.application_name(it));
    // The driver reads and writes nothing else.
    given.word("client_encoding", &[("UTF8", ()), ("unicode", ()), ("auto", ())])?;

    let search_path = given
        .text("search_path")
        .map(|path| format!("-c search_path={}", path.replace('\\', r"\\").replace(' ', r"\ ")));
    let options: Vec<_> = search_path.into_iter().chain(given.text("options")).collect();
    if !options.is_empty() {
        config.options(options.join(" "));
    }
    Ok(())
}

fn startup(given: &Parameters) -> Result<StartupSettings, ConfigError> {
    let mut settings = StartupSettings::default();
    for name in ["timezone", "datestyle"] {
        match given.get(name) {
            Some(value) if value.bytes.contains(&0) => return Err(value.must_be("free of NUL")),
            Some(value) => settings.add(name, &value.text()),
            None => {}
        }
    }
    Ok(settings)
}

fn socket(given: &Parameters, config: &mut Config) -> Result<(), ConfigError> {
    // 0 leaves it to the system.
    let positive = |key| Ok(given.number(key)?.filter(|&number| number > 0));
    let seconds =
        |key| Ok::<_, ConfigError>(positive(key)?.map(|it| Duration::from_secs(it.into())));
    given.switch("keepalives")?.map(|it| config.keepalives(it));
    seconds("keepalives_idle")?.map(|it| config.keepalives_idle(it));
    seconds("keepalives_interval")?.map(|it| config.keepalives_interval(it));
    positive("keepalives_retries")?.map(|it| config.keepalives_retries(it));
    let unacknowledged = positive("tcp_user_timeout")?.map(|it| Duration::from_millis(it.into()));
    unacknowledged.map(|it| config.tcp_user_timeout(it));
    Ok(())
}

fn tls(given: &Parameters, config: &mut Config) -> Result<Tls, ConfigError> {
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    given.word("channel_binding", &bindings)?.map(|it| config.channel_binding(it));
    let negotiations = [("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)];
    given.word("sslnegotiation", &negotiations)?.map(|it| config.ssl_negotiation(it));

    let mode = mode(given)?;
    if config.get_ssl_negotiation() == SslNegotiation::Direct && !mode.is_required() {
        return Err(ConfigError::new(
            "`sslnegotiation=direct` needs `sslmode=require` or stricter",
        ));
    }
    let file = |key| match given.get(key) {
        // It may be a key, which no error about a missing file must repeat.
        Some(value) if value.text().contains("-----") => {
            Err(value.must_be("the path of a file, not its contents"))
        }
        _ => Ok(given.text(key).map(Into::into)),
    };
    let certificate_modes = [("allow", true), ("disable", false)];
    Ok(Tls {
        mode,
        roots: file("sslrootcert")?,
        revoked: file("sslcrl")?,
        certificate: file("sslcert")?,
        key: file("sslkey")?,
        sends_name: given.switch("sslsni")?.unwrap_or(true),
        shows_certificate: given.word("sslcertmode", &certificate_modes)?.unwrap_or(true),
        versions: versions(given)?,
        reads_home: true,
    })
}

fn versions(given: &Parameters) -> Result<RangeInclusive<Version>, ConfigError> {
    let spoken = [("TLSv1.2", Version::Tls12), ("TLSv1.3", Version::Tls13)];
    let minimums = [[("TLSv1", Version::Tls12), ("TLSv1.1", Version::Tls12)], spoken].concat();
    let oldest = given.word("ssl_min_protocol_version", &minimums)?.unwrap_or(Version::Tls12);
    let maximums: Vec<_> = spoken.into_iter().filter(|(_, version)| *version >= oldest).collect();
    Ok(oldest..=given.word("ssl_max_protocol_version", &maximums)?.unwrap_or(Version::Tls13))
}

fn mode(given: &Parameters) -> Result<Mode, ConfigError> {
    let has_system_roots = given.text("sslrootcert").is_some_and(|it| it == Tls::SYSTEM);
    let trust = given.switch("trust_server_certificate")?;
    let mode = match (given.word("sslmode", Mode::WORDS)?, given.switch("ssl")?) {
        (None, _) if has_system_roots => Mode::VerifyFull,
        (None, Some(false)) => Mode::Disable,
        (None | Some(Mode::Disable | Mode::Allow | Mode::Prefer), Some(true)) => Mode::Require,
        (mode, _) => mode.unwrap_or(Mode::Prefer),
    };
    let mode = if mode == Mode::Require && trust == Some(false) { Mode::VerifyFull } else { mode };
    // Anyone can get a certificate from a public authority, for a name of their own.
    if has_system_roots && mode != Mode::VerifyFull {
        return Err(ConfigError::new("`sslrootcert=system` needs `sslmode=verify-full`"));
    }
    Ok(mode)
}
