//! Settings made in code.

use std::{env, fmt, path::PathBuf, time::Duration};

use super::{Error, Exporter, settings::Settings};

/// How data reaches the collector. Each needs its feature, `otlp-http` or `otlp-grpc`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// Protobuf over HTTP, usually on port 4318.
    #[cfg(feature = "otlp-http")]
    HttpProtobuf,
    /// gRPC, usually on port 4317.
    #[cfg(feature = "otlp-grpc")]
    Grpc,
}

/// Sets up export. What is not set here comes from the `OTEL_*` variables.
///
/// ```no_run
/// let _otlp = poolscope_exporters::otlp::builder()
///     .endpoint("https://collector.example.com:4318")
///     .header("x-team", "shop")
///     .service_name("orders")
///     .start()?;
/// # Ok::<(), poolscope_exporters::otlp::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use = "nothing is exported until `start` is called"]
pub struct Builder {
    pub(super) endpoint: Option<String>,
    pub(super) protocol: Option<Protocol>,
    pub(super) headers: Vec<(String, String)>,
    pub(super) interval: Option<Duration>,
    pub(super) timeout: Option<Duration>,
    pub(super) service_name: Option<String>,
    pub(super) certificate: Option<PathBuf>,
    pub(super) client_certificate: Option<(PathBuf, PathBuf)>,
}

impl Builder {
    /// The collector's URL; `https` turns TLS on. Over HTTP, `/v1/metrics` and `/v1/logs` are
    /// added to it. The default is `http://localhost:4318`, or port 4317 for gRPC.
    pub fn endpoint(mut self, url: impl Into<String>) -> Self {
        self.endpoint = Some(url.into());
        self
    }

    /// The transport. The default is HTTP, where its feature is on.
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocol = Some(protocol);
        self
    }

    /// Adds a header to every request. One of the same name in the variables wins.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// The time between exports of metrics. The default is 15 s, which the alerts expect.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = Some(interval);
        self
    }

    /// The longest that one export may take, with its retries. The default is 10 s, and zero
    /// means no limit.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// The resource's `service.name`, which becomes the label `job`.
    pub fn service_name(mut self, name: impl Into<String>) -> Self {
        self.service_name = Some(name.into());
        self
    }

    /// A PEM file of the authorities to trust, in place of the system's.
    pub fn certificate(mut self, file: impl Into<PathBuf>) -> Self {
        self.certificate = Some(file.into());
        self
    }

    /// PEM files of a certificate and its key, for a collector that asks for them.
    pub fn client_certificate(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.client_certificate = Some((certificate.into(), key.into()));
        self
    }

    /// Starts export. Keep the result until the end of `main`.
    ///
    /// # Errors
    ///
    /// When a setting or variable cannot be used. A collector that is down is not an error.
    ///
    /// ```
    /// use poolscope_exporters::otlp::{self, Error};
    ///
    /// let started = otlp::builder().interval(std::time::Duration::ZERO).start();
    /// assert!(matches!(started, Err(Error::Setting { setting, .. }) if setting == "interval"));
    /// ```
    pub fn start(self) -> Result<Exporter, Error> {
        let variable = |name: &str| Some(env::var_os(name)?.to_string_lossy().into_owned());
        Exporter::start(Settings::resolve(&self, &variable)?)
    }
}

/// Leaves out the headers and the endpoint, which may hold secrets.
impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("protocol", &self.protocol)
            .field("interval", &self.interval)
            .field("timeout", &self.timeout)
            .field("service_name", &self.service_name)
            .finish_non_exhaustive()
    }
}
