//! Builds `opentelemetry-otlp`'s exporters for a route. Nothing connects until the first export.

use opentelemetry_otlp::{LogExporter, MetricExporter, WithExportConfig};
use opentelemetry_sdk::{Resource, logs::LogExporter as _};

use super::{Error, Protocol, link::Wiring};

/// The two signals' builders have the same methods but no trait in common.
macro_rules! build {
    ($exporter:ty, $wiring:ident) => {
        match $wiring.route.protocol {
            #[cfg(feature = "otlp-http")]
            Protocol::HttpProtobuf => {
                over_http(<$exporter>::builder().with_http(), $wiring).build()
            }
            #[cfg(feature = "otlp-grpc")]
            Protocol::Grpc => over_grpc(<$exporter>::builder().with_tonic(), $wiring).build(),
        }
        .map_err(|error| Error::setting($wiring.route.signal, error))
    };
}

pub(super) fn metrics(wiring: &Wiring) -> Result<MetricExporter, Error> {
    build!(MetricExporter, wiring)
}

pub(super) fn logs(wiring: &Wiring, resource: &Resource) -> Result<LogExporter, Error> {
    let mut exporter = build!(LogExporter, wiring)?;
    exporter.set_resource(resource);
    Ok(exporter)
}

#[cfg(feature = "otlp-http")]
fn over_http<B>(builder: B, wiring: &Wiring) -> B
where
    B: WithExportConfig + opentelemetry_otlp::WithHttpConfig,
{
    let route = &wiring.route;
    // The HTTP exporter percent-decodes values, even those set in code.
    let headers = route.headers.iter().filter_map(|(name, value)| {
        Some((name.to_string(), value.to_str().ok()?.replace('%', "%25")))
    });
    builder
        .with_protocol(opentelemetry_otlp::Protocol::HttpBinary)
        .with_endpoint(route.url.to_string())
        .with_timeout(route.timeout)
        .with_headers(headers.collect())
        .with_http_client(super::http_client::Client::new(wiring))
}

#[cfg(feature = "otlp-grpc")]
fn over_grpc<B>(builder: B, wiring: &Wiring) -> B
where
    B: WithExportConfig + opentelemetry_otlp::WithTonicConfig,
{
    let Wiring { route, tls, .. } = wiring;
    let builder = builder
        .with_endpoint(route.url.to_string())
        .with_timeout(route.timeout)
        .with_metadata(tonic::metadata::MetadataMap::from_headers(route.headers.clone()));
    match &tls.for_grpc {
        Some(tls) => builder.with_tls_config(tls.clone()),
        None => builder,
    }
}
