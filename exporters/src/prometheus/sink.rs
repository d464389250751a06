//! A `metrics` recorder, of either version that we support.

use super::names;
use crate::series::{Instrument, Metric, Series};

pub(super) trait Sink {
    fn describe(&self, metric: &Metric);
    fn count(&self, series: &Series, total: u64);
    fn set(&self, series: &Series, value: f64);
    /// Makes the series, and gives what records a number of seconds so many times.
    fn histogram(&self, series: &Series) -> Box<dyn Fn(f64, usize)>;
}

/// The versions have the same interface, but each has its own types and its own global recorder.
macro_rules! version {
    ($module:ident, $metrics:ident) => {
        pub(super) mod $module {
            use $metrics::{Key, Label, Level, Metadata, Recorder};

            use super::*;

            static METADATA: Metadata<'static> = Metadata::new("poolscope", Level::INFO, None);

            /// Gives `visit` the global recorder, and tells whether there was one.
            pub(in super::super) fn with_global(visit: impl FnOnce(&dyn Sink)) -> bool {
                $metrics::with_recorder(|recorder| {
                    is_installed(recorder).then(|| visit(&recorder)).is_some()
                })
            }

            fn key(series: &Series) -> Key {
                let labels = names::labels(series).map(|(key, value)| Label::new(key, value));
                Key::from_parts(names::name(series.metric), labels.collect::<Vec<_>>())
            }

            impl Sink for &dyn Recorder {
                fn describe(&self, metric: &Metric) {
                    // No unit: the name has it already.
                    let (name, text) = (names::name(metric).into(), metric.description.into());
                    match metric.instrument {
                        Instrument::Counter => self.describe_counter(name, None, text),
                        Instrument::Histogram => self.describe_histogram(name, None, text),
                        Instrument::UpDownCounter | Instrument::Gauge => {
                            self.describe_gauge(name, None, text);
                        }
                    }
                }

                fn count(&self, series: &Series, total: u64) {
                    self.register_counter(&key(series), &METADATA).absolute(total);
                }

                fn set(&self, series: &Series, value: f64) {
                    self.register_gauge(&key(series), &METADATA).set(value);
                }

                fn histogram(&self, series: &Series) -> Box<dyn Fn(f64, usize)> {
                    let histogram = self.register_histogram(&key(series), &METADATA);
                    Box::new(move |seconds, times| histogram.record_many(seconds, times))
                }
            }
        }
    };
}

version!(current, metrics);
version!(previous, metrics_0_24);

/// `metrics` has no way to ask. Its stand-in is an empty static, whereas an installed recorder is
/// boxed, and a box of nothing has its alignment for an address.
fn is_installed<R: ?Sized>(recorder: &R) -> bool {
    size_of_val(recorder) > 0 || std::ptr::from_ref(recorder).addr() == align_of_val(recorder)
}
