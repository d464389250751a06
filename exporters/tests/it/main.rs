//! The exporters against real pools, sockets and tools, and the files in `dashboards/`.
//!
//! All tests share one process and so one set of pools. Each looks only at pools that it named.

mod alerts;
mod dashboards;
mod endpoint;
mod metrics;
mod otlp;
mod otlp_answers;
mod otlp_faults;
mod otlp_variables;
mod panels;
mod process;
mod providers;
mod recorder;
mod released;
mod schema;
mod support;

/// The handles can be kept in a `static`, and the errors can be boxed.
const _: () = {
    use poolscope_exporters::{otel, otlp, prometheus};

    const fn shareable<T: std::fmt::Debug + Send + Sync + 'static>() {}
    shareable::<(prometheus::Endpoint, prometheus::Recording, prometheus::ServeError)>();
    shareable::<(otel::Attachment, otlp::Builder, otlp::Exporter, otlp::Error)>();
};
