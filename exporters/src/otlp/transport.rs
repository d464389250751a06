//! Builds `opentelemetry-otlp`'s exporters for a route. Nothing connects until the first export.

use opentelemetry_otlp::{LogExporter, MetricExporter, WithExportConfig};
use opentelemetry_sdk::{Resource, logs::LogExporter as _};

use super::{Error, Protocol, settings::Route, tls::Tls};

/// The two signals' builders have the same methods but no trait in common.
macro_rules! build {
    ($exporter:ty, $route:ident, $tls:ident) => {
        match $route.protocol {
            #[cfg(feature = "otlp-http")]
            Protocol::HttpProtobuf => {
                over_http(<$exporter>::builder().with_http(), $route, $tls).build()
            }
            #[cfg(feature = "otlp-grpc")]
            Protocol::Grpc => over_grpc(<$exporter>::builder().with_tonic(), $route, $tls).build(),
        }
        .map_err(|error| Error::setting($route.signal, error))
    };
}

pub(super) fn metrics(route: &Route, tls: &Tls) -> Result<MetricExporter, Error> {
    build!(MetricExporter, route, tls)
}

pub(super) fn logs(route: &Route, tls: &Tls, resource: &Resource) -> Result<LogExporter, Error> {
    let mut exporter = build!(LogExporter, route, tls)?;
    exporter.set_resource(resource);
    Ok(exporter)
}

#[cfg(feature = "otlp-http")]
fn over_http<B>(builder: B, route: &Route, tls: &Tls) -> B
where
    B: WithExportConfig + opentelemetry_otlp::WithHttpConfig,
{
    let connector = hyper_rustls::HttpsConnectorBuilder::new()
        .with_tls_config(tls.for_http.clone())
        .https_or_http()
        .enable_http1()
        .build();
    let headers = route.headers.iter();
    let headers =
        headers.filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.into())));
    builder
        .with_protocol(opentelemetry_otlp::Protocol::HttpBinary)
        .with_endpoint(route.url.to_string())
        .with_timeout(route.timeout)
        .with_headers(headers.collect())
        .with_http_client(opentelemetry_http::hyper::HyperClient::new(
            connector,
            route.timeout,
            None,
        ))
}

#[cfg(feature = "otlp-grpc")]
fn over_grpc<B>(builder: B, route: &Route, tls: &Tls) -> B
where
    B: WithExportConfig + opentelemetry_otlp::WithTonicConfig,
{
    let builder = builder
        .with_endpoint(route.url.to_string())
        .with_timeout(route.timeout)
        .with_metadata(tonic::metadata::MetadataMap::from_headers(route.headers.clone()));
    match &tls.for_grpc {
        Some(tls) => builder.with_tls_config(tls.clone()),
        None => builder,
    }
}
