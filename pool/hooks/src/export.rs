//! The start of the exporters.
//!
//! This crate does not depend on them: the compiler would show their dependencies' impls to the
//! application, which changes what it can infer. A build with exporters puts a crate in front of
//! this one, with a `start_exporters` that calls into their object files.

use std::{env, sync::Once};

use poolscope_instrument::process::stderr;

/// Takes the address for Prometheus.
pub type StartExporters = fn(Option<&str>);

/// For a build that has none.
pub fn start_exporters(prometheus: Option<&str>) {
    if let Some(address) = prometheus {
        let problem = format!("{address} needs a build with `--export prometheus`");
        stderr::warn(&format!("POOLSCOPE_PROMETHEUS: {problem}"));
    }
}

pub(crate) fn start_once(start: StartExporters) {
    static START: Once = Once::new();
    START.call_once(|| {
        let address = env::var("POOLSCOPE_PROMETHEUS").unwrap_or_default();
        start(Some(address.trim().trim_matches(['"', '\''])).filter(|it| !it.is_empty()));
    });
}
