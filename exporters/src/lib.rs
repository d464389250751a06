//! Sends the metrics and findings of every poolscope pool in a process to Prometheus or
//! OpenTelemetry.
//!
//! One line in `main` is enough, before or after the pools are built:
//!
//! ```no_run
//! poolscope_exporters::prometheus::serve(9464)?; // for Prometheus to scrape
//! let _otlp = poolscope_exporters::otlp::start()?; // or to a collector
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | Feature | Module | What it gives |
//! | --- | --- | --- |
//! | `prometheus` (default) | `prometheus` | an endpoint, or the application's `metrics` recorder |
//! | `otel` | `otel` | the application's OpenTelemetry providers |
//! | `otlp-http`, `otlp-grpc`, or `otlp` for both | `otlp` | export to a collector |
//!
//! Exporters read the pools from threads of their own. They add nothing to a checkout, and stay
//! fresh while the application's runtime is frozen.
//!
//! A drop-in pool records nothing in a release build until its feature `always` or `POOLSCOPE=on`
//! says so, and until then it has no metrics.

#[cfg(any(feature = "otlp-http", feature = "otlp-grpc", feature = "prometheus"))]
mod log;
#[cfg(feature = "otel")]
pub mod otel;
#[cfg(any(feature = "otlp-http", feature = "otlp-grpc"))]
pub mod otlp;
#[cfg(feature = "prometheus")]
pub mod prometheus;
#[cfg(any(feature = "prometheus", feature = "otel"))]
mod series;
#[cfg(any(feature = "prometheus", feature = "otel"))]
mod unforked;
#[doc(hidden)]
pub mod woven;
