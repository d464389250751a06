//! The exporters that `poolscope run --export` builds in, started by the environment.

use poolscope_instrument::process::stderr;

/// Call it once, before the first pool, so that the exit hook here runs after the core's last round.
///
/// `prometheus` is the address in `POOLSCOPE_PROMETHEUS`.
pub fn start(prometheus: Option<&str>) {
    if let Some(address) = prometheus {
        #[cfg(feature = "prometheus")]
        let outcome = crate::prometheus::serve(address).map(drop);
        #[cfg(not(feature = "prometheus"))]
        let outcome = Err::<(), _>(format!("{address} needs a build with `--export prometheus`"));
        if let Err(error) = outcome {
            stderr::warn(&format!("POOLSCOPE_PROMETHEUS: {error}"));
        }
    }
    #[cfg(any(feature = "otlp-http", feature = "otlp-grpc"))]
    otlp::start();
}

#[cfg(any(feature = "otlp-http", feature = "otlp-grpc"))]
mod otlp {
    use std::{
        env,
        sync::{Mutex, mpsc},
        time::Duration,
    };

    use poolscope_instrument::process::{self, PerProcess, stderr};

    use crate::otlp::{self, Exporter};

    /// What a shutdown gives the collector, and a little more.
    const PATIENCE: Duration = Duration::from_secs(6);

    static EXPORTER: PerProcess<Mutex<Option<Exporter>>> = PerProcess::new();

    pub(super) fn start() {
        if !env::vars_os().any(|(name, _)| name.as_encoded_bytes().starts_with(b"OTEL_")) {
            return;
        }
        match otlp::start() {
            Ok(exporter) => _ = EXPORTER.get_or_init(|| Mutex::new(Some(exporter))),
            Err(error) => return stderr::warn(&format!("OTLP export is off: {error}")),
        }
        process::at_exit(send_the_rest);
    }

    /// On a thread of its own, as the exiting one has lost its thread-local values.
    extern "C" fn send_the_rest() {
        let Some(exporter) = EXPORTER.get().and_then(|it| it.lock().ok()?.take()) else { return };
        let (sending, sent) = mpsc::channel::<()>();
        let _ = process::spawn("poolscope-exit", move || drop((exporter, sending)));
        let _ = sent.recv_timeout(PATIENCE);
    }
}
