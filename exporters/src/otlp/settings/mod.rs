//! The builder and the `OTEL_*` variables, checked and made into one set of settings.
//!
//! The SDK itself reads the variables for the resource.

mod headers;
#[cfg(all(test, feature = "otlp-http", feature = "otlp-grpc"))]
mod tests;

use std::{cell::RefCell, path::PathBuf, time::Duration};

use http::{HeaderMap, Uri};
use opentelemetry_sdk::metrics::Temporality;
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
    pub(super) temporality: Temporality,
    pub(super) service_name: Option<String>,
    /// About variables that were not followed.
    pub(super) warnings: Vec<String>,
}

/// How one signal reaches its collector.
pub(super) struct Route {
    /// `metrics` or `logs`.
    pub(super) signal: &'static str,
    pub(super) protocol: Protocol,
    pub(super) url: Uri,
    pub(super) timeout: Option<Duration>,
    pub(super) gzip: bool,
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
struct Variables<'a> {
    read: &'a dyn Fn(&str) -> Option<String>,
    warnings: &'a RefCell<Vec<String>>,
}

impl Variables<'_> {
    /// An empty variable is an unset one. Quotes stay on a value when it comes from an env file.
    fn get(self, name: &str) -> Option<Named<String>> {
        let value = (self.read)(name)?;
        let value = value.trim().trim_matches(['"', '\'']);
        (!value.is_empty()).then(|| Named::new(name, value))
    }

    fn raw(self, name: &str) -> String {
        (self.read)(name).unwrap_or_default()
    }

    /// The variables are shared with other programs, so a value that is right for those is no error.
    fn warn(self, variable: &Named<String>, instead: &str) {
        let warning = format!("{}={}: {instead}", variable.name, variable.value);
        let mut warnings = self.warnings.borrow_mut();
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Whether a signal's list of exporters is unset or has ours.
    fn wants_otlp(self, name: &str) -> bool {
        let Some(list) = self.get(name) else { return true };
        let has = |word| list.value.split(',').any(|name| name.trim().eq_ignore_ascii_case(word));
        if !has("otlp") && !has("none") {
            self.warn(&list, "it does not name otlp, so poolscope does not send this signal");
        }
        has("otlp")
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
        let warnings = RefCell::default();
        let variables = Variables { read: variable, warnings: &warnings };
        let route = |signal, switch| {
            let is_on = !variables.is("OTEL_SDK_DISABLED", "true") && variables.wants_otlp(switch);
            is_on.then(|| Route::resolve(signal, builder, variables)).transpose()
        };
        Ok(Self {
            metrics: route("metrics", "OTEL_METRICS_EXPORTER")?,
            logs: route("logs", "OTEL_LOGS_EXPORTER")?,
            interval: interval(builder, variables)?,
            temporality: temporality(variables),
            service_name: builder.service_name.clone(),
            warnings: warnings.take(),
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
        let protocol =
            builder.protocol.map_or_else(|| protocol(variable("PROTOCOL"), variables), Ok)?;
        let listed =
            variable("HEADERS").map(|list| Named::new(&list.name, variables.raw(&list.name)));
        let timeout = time(builder.timeout, variable("TIMEOUT").as_ref())?;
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
            timeout: Some(timeout.unwrap_or(DEFAULT_TIMEOUT)).filter(|time| !time.is_zero()),
            gzip: variable("COMPRESSION").map_or(Ok(false), |name| is_gzip(&name, variables))?,
            headers: headers::merge(&builder.headers, listed.as_ref())?,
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

fn protocol(variable: Option<Named<String>>, variables: Variables<'_>) -> Result<Protocol, Error> {
    let (default_name, default) = Protocol::ALL[0];
    let Some(variable) = variable else { return Ok(default) };
    let lowercase = variable.value.to_ascii_lowercase();
    let wanted = if lowercase == "http" { "http/protobuf" } else { &lowercase };
    if let Some(&(_, protocol)) = Protocol::ALL.iter().find(|(name, _)| *name == wanted) {
        return Ok(protocol);
    }
    let reason = match wanted {
        "grpc" => "it needs the cargo feature `otlp-grpc`",
        "http/protobuf" => "it needs the cargo feature `otlp-http`",
        "http/json" => "it is not supported",
        _ => {
            let problem = format!("expected http/protobuf or grpc, not {:?}", variable.value);
            return Err(variable.error(problem));
        }
    };
    variables.warn(&variable, &format!("{reason}, so poolscope uses {default_name}"));
    Ok(default)
}

fn is_gzip(name: &Named<String>, variables: Variables<'_>) -> Result<bool, Error> {
    match &*name.value.to_ascii_lowercase() {
        "gzip" => return Ok(true),
        "none" => {}
        "zstd" | "snappy" | "deflate" | "zlib" | "lz4" => {
            variables.warn(name, "it is not supported, so poolscope does not compress");
        }
        _ => return Err(name.error(format!("expected gzip or none, not {:?}", name.value))),
    }
    Ok(false)
}

fn temporality(variables: Variables<'_>) -> Temporality {
    let Some(name) = variables.own("metrics", "TEMPORALITY_PREFERENCE") else {
        return Temporality::Cumulative;
    };
    name.value.to_ascii_lowercase().parse().unwrap_or_else(|_| {
        variables.warn(&name, "expected cumulative, delta or lowmemory; poolscope uses the first");
        Temporality::Cumulative
    })
}

fn interval(builder: &Builder, variables: Variables<'_>) -> Result<Duration, Error> {
    if builder.interval.is_some_and(|interval| interval.is_zero()) {
        return Err(Error::setting("interval", "must be more than zero"));
    }
    let variable = variables.get("OTEL_METRIC_EXPORT_INTERVAL");
    match (time(builder.interval, variable.as_ref())?, &variable) {
        (Some(Duration::ZERO), Some(variable)) => {
            variables.warn(variable, "it must be more than zero, so poolscope uses 15 s");
            Ok(DEFAULT_INTERVAL)
        }
        (interval, _) => Ok(interval.unwrap_or(DEFAULT_INTERVAL)),
    }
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
    in_code: Option<Duration>,
    variable: Option<&Named<String>>,
) -> Result<Option<Duration>, Error> {
    let time = match (in_code, variable) {
        (Some(time), _) => time,
        (None, None) => return Ok(None),
        (None, Some(variable)) => {
            let text = &variable.value;
            let unit = if text.parse::<f64>().is_ok() { "ms" } else { "" };
            let problem = || variable.error(format!("expected milliseconds, not {text:?}"));
            parse_duration(&format!("{text}{unit}")).map_err(|_| problem())?
        }
    };
    Ok(Some(time.min(LONGEST)))
}
