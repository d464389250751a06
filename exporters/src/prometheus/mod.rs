//! Metrics for Prometheus.
//!
//! | The application has | Call |
//! | --- | --- |
//! | no metrics yet | [`serve`] |
//! | a `metrics` recorder | [`with_buckets`] on its builder, then [`record`] |
//! | an HTTP server to add a route to | [`render`] |
//!
//! [`record`] finds the global recorder of [`metrics`] 0.25 or 0.24. [`serve`] and [`render`] work
//! beside any version.

mod address;
mod endpoint;
mod exposition;
mod names;
mod recorder;
mod sink;

pub use endpoint::{Endpoint, ServeError, serve};
pub use exposition::{CONTENT_TYPE, render};
pub use metrics;
pub use metrics_exporter_prometheus;
pub use recorder::{Recording, buckets, record, record_into, with_buckets};
