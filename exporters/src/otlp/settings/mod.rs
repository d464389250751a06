//! The builder and the `OTEL_*` variables, checked and made into one set of settings.
//!
//! The SDK itself reads the variables for headers, compression, temporality and the resource.

#[cfg(all(test, feature = "otlp-http", feature = "otlp-grpc"))]
mod tests;

use std::{path::PathBuf, time::Duration};

use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use poolscope_instrument::text::parse_duration;

use super::{Builder, Error, Protocol};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(15);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// Longer times are taken as this, which is safe to add to a clock reading.
const LONGEST: Duration = Duration::from_secs(365 * 24 * 60 * 60);

pub(super) struct Settings {
    /// `None` for a signal that is turned off.
    pub(super) metrics: Option<Route>,
    pub(super) logs: Option<Route>,
    pub(super) interval: Duration,
    pub(super) service_name: Option<String>,
}

/// How one signal reaches its collector.
pub(super) struct Route {
    /// `metrics` or `logs`.
    pub(super) signal: &'static str,
    pub(super) protocol: Protocol,
    pub(super) url: Uri,
    pub(super) timeout: Duration,
    pub(super) headers: HeaderMap,
    pub(super) certificate: Option<Named<PathBuf>>,
    /// A certificate and its key.
    pub(super) identity: Option<(Named<PathBuf>, Named<PathBuf>)>,
}

/// A value and the variable or method that gave it, for errors to name.
pub(super) struct Named<T> {
    pub(super) name: String,
    pub(super) value: T,
}

impl<T> Named<T> {
    fn new(name: &str, value: impl Into<T>) -> Self {
        Self { name: name.to_owned(), value: value.into() }
    }

    pub(super) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::setting(&self.name, problem)
    }
}

#[derive(Clone, Copy)]
struct Variables<'a>(&'a dyn Fn(&str) -> Option<String>);

impl Variables<'_> {
    /// An empty variable is an unset one. Quotes stay on a value when it comes from an env file.
    fn get(self, name: &str) -> Option<Named<String>> {
        let value = (self.0)(name)?;
        let value = value.trim().trim_matches(['"', '\'']);
        (!value.is_empty()).then(|| Named::new(name, value))
    }

    /// The value as the SDK sees it.
    fn raw(self, name: &str) -> String {
        (self.0)(name).unwrap_or_default()
    }

    fn is(self, name: &str, word: &str) -> bool {
        self.get(name).is_some_and(|found| found.value.eq_ignore_ascii_case(word))
    }

    /// The signal's own form of an exporter variable.
    fn own(self, signal: &str, key: &str) -> Option<Named<String>> {
        self.get(&format!("OTEL_EXPORTER_OTLP_{}_{key}", signal.to_ascii_uppercase()))
    }

    fn own_or_shared(self, signal: &str, key: &str) -> Option<Named<String>> {
        self.own(signal, key).or_else(|| self.get(&format!("OTEL_EXPORTER_OTLP_{key}")))
    }
}

impl Settings {
    pub(super) fn resolve(
        builder: &Builder,
        variable: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Self, Error> {
        let variables = Variables(variable);
        let route = |signal, switch| {
            let off = variables.is("OTEL_SDK_DISABLED", "true") || variables.is(switch, "none");
            (!off).then(|| Route::resolve(signal, builder, variables)).transpose()
        };
        let interval = variables.get("OTEL_METRIC_EXPORT_INTERVAL");
        Ok(Self {
            metrics: route("metrics", "OTEL_METRICS_EXPORTER")?,
            logs: route("logs", "OTEL_LOGS_EXPORTER")?,
            interval: time("interval", builder.interval, interval)?.unwrap_or(DEFAULT_INTERVAL),
            service_name: builder.service_name.clone(),
        })
    }
}

impl Route {
    fn resolve(
        signal: &'static str,
        builder: &Builder,
        variables: Variables<'_>,
    ) -> Result<Self, Error> {
        let variable = |key| variables.own_or_shared(signal, key);
        let file = |key| variable(key).map(|found| Named::new(&found.name, found.value));
        let protocol = builder.protocol.map_or_else(|| protocol(variable("PROTOCOL")), Ok)?;
        variable("HEADERS").map_or(Ok(()), |found| check_headers(&found.name, variables))?;
        if let Some(found) = variable("COMPRESSION")
            && !["gzip", "none"].contains(&&*variables.raw(&found.name).to_ascii_lowercase())
        {
            let problem = format!("expected gzip or none, not {:?}", variables.raw(&found.name));
            return Err(found.error(problem));
        }
        let timeout = time("timeout", builder.timeout, variable("TIMEOUT"))?;
        let certificate = builder.certificate.as_ref().map(|file| Named::new("certificate", file));
        let in_code = |file| Named::new("client_certificate", file);
        let identity =
            match (&builder.client_certificate, file("CLIENT_CERTIFICATE"), file("CLIENT_KEY")) {
                (Some((certificate, key)), ..) => Some((in_code(certificate), in_code(key))),
                (None, Some(half), None) | (None, None, Some(half)) => {
                    return Err(half.error("a client certificate and its key must be set together"));
                }
                (None, certificate, key) => certificate.zip(key),
            };
        Ok(Self {
            signal,
            protocol,
            url: url(signal, protocol, builder, variables)?,
            timeout: timeout.unwrap_or(DEFAULT_TIMEOUT),
            headers: builder.headers.iter().map(header).collect::<Result<_, _>>()?,
            certificate: certificate.or_else(|| file("CERTIFICATE")),
            identity,
        })
    }
}

impl Protocol {
    /// Those that are compiled in, by their standard names, the default first.
    const ALL: &[(&str, Self)] = &[
        #[cfg(feature = "otlp-http")]
        ("http/protobuf", Self::HttpProtobuf),
        #[cfg(feature = "otlp-grpc")]
        ("grpc", Self::Grpc),
    ];

    fn is_grpc(self) -> bool {
        Self::ALL.contains(&("grpc", self))
    }
}

fn protocol(variable: Option<Named<String>>) -> Result<Protocol, Error> {
    let Some(variable) = variable else { return Ok(Protocol::ALL[0].1) };
    let lowercase = variable.value.to_ascii_lowercase();
    let wanted = if lowercase == "http" { "http/protobuf" } else { &lowercase };
    let found = Protocol::ALL.iter().find(|(name, _)| *name == wanted);
    found.map(|&(_, protocol)| protocol).ok_or_else(|| match wanted {
        "grpc" => variable.error("grpc needs the cargo feature `otlp-grpc`"),
        "http/protobuf" => variable.error("http/protobuf needs the cargo feature `otlp-http`"),
        _ => variable.error(format!("expected http/protobuf or grpc, not {:?}", variable.value)),
    })
}

/// No error repeats the URL, which may hold a secret.
fn url(
    signal: &str,
    protocol: Protocol,
    builder: &Builder,
    variables: Variables<'_>,
) -> Result<Uri, Error> {
    let default =
        if protocol.is_grpc() { "http://localhost:4317" } else { "http://localhost:4318" };
    let in_code = builder.endpoint.as_ref().map(|url| Named::<String>::new("endpoint", url.trim()));
    let is_complete = in_code.is_none() && variables.own(signal, "ENDPOINT").is_some();
    let given = in_code.or_else(|| variables.own_or_shared(signal, "ENDPOINT"));
    let given = given.unwrap_or_else(|| Named::new("endpoint", default));

    let malformed = || given.error(format!("expected a URL such as {default}"));
    let parse = |text: &str| text.parse::<Uri>().map_err(|_| malformed());
    let url = if given.value.contains("://") {
        parse(&given.value)?
    } else {
        // Without a scheme, only what stays on this machine goes in the clear unasked.
        let plain = parse(&format!("http://{}", given.value))?;
        let insecure = variables.own_or_shared(signal, "INSECURE");
        let in_clear = match insecure {
            Some(insecure) => insecure.value.eq_ignore_ascii_case("true"),
            None => matches!(plain.host(), Some("localhost" | "127.0.0.1" | "[::1]")),
        };
        if in_clear { plain } else { parse(&format!("https://{}", given.value))? }
    };
    let (Some(scheme @ ("http" | "https")), Some(authority)) = (url.scheme_str(), url.authority())
    else {
        return Err(malformed());
    };
    if authority.as_str().contains('@') {
        return Err(given.error("credentials go in a header, not in the URL"));
    }
    let has_bad_port = authority.port().is_none() && authority.as_str() != authority.host();
    if authority.host().is_empty() || has_bad_port {
        return Err(malformed());
    }
    if protocol.is_grpc() || is_complete {
        return Ok(url);
    }
    let base = url.path().trim_end_matches('/');
    let signal_paths = ["/v1/metrics", "/v1/logs", "/v1/traces"];
    let base = signal_paths.iter().find_map(|path| base.strip_suffix(path)).unwrap_or(base);
    let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
    parse(&format!("{scheme}://{authority}{base}/v1/{signal}{query}"))
}

/// A bare number in a variable is milliseconds, as the standard has it.
fn time(
    method: &str,
    in_code: Option<Duration>,
    variable: Option<Named<String>>,
) -> Result<Option<Duration>, Error> {
    let (name, time) = match (in_code, &variable) {
        (Some(time), _) => (method, time),
        (None, None) => return Ok(None),
        (None, Some(variable)) => {
            let text = &variable.value;
            let unit = if text.parse::<f64>().is_ok() { "ms" } else { "" };
            let problem = || variable.error(format!("expected milliseconds, not {text:?}"));
            (&*variable.name, parse_duration(&format!("{text}{unit}")).map_err(|_| problem())?)
        }
    };
    if time.is_zero() {
        return Err(Error::setting(name, "must be more than zero"));
    }
    Ok(Some(time.min(LONGEST)))
}

/// The SDK would skip a malformed header without a word, and the collector then refuse all.
fn check_headers(name: &str, variables: Variables<'_>) -> Result<(), Error> {
    let is_pair = |pair: &str| {
        pair.split_once('=').is_some_and(|(name, _)| HeaderName::try_from(name.trim()).is_ok())
    };
    let headers = variables.raw(name);
    if headers.split(',').all(|pair| pair.trim().is_empty() || is_pair(pair)) {
        return Ok(());
    }
    Err(Error::setting(name, "expected name=value pairs with commas between, and no quotes"))
}

fn header((name, value): &(String, String)) -> Result<(HeaderName, HeaderValue), Error> {
    // A whole `name: value` line is a common mistake, so a bad name is not repeated either.
    let name = HeaderName::try_from(name.trim()).map_err(|_| {
        Error::setting("header", "a name may have only letters, digits and hyphens")
    })?;
    let value = HeaderValue::try_from(value.trim()).ok().filter(|value| value.to_str().is_ok());
    let problem =
        || Error::setting("header", format!("the value of {name} is not printable ASCII"));
    let mut value = value.ok_or_else(problem)?;
    value.set_sensitive(true);
    Ok((name, value))
}
