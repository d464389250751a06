//! The exporters that `--export` built in, started by the environment.

use std::sync::Once;

/// Comes before the first pool, so that the exit hook here runs after the core's last round.
pub(crate) fn start() {
    static START: Once = Once::new();
    START.call_once(|| {
        prometheus();
        #[cfg(feature = "otlp")]
        otlp::start();
    });
}

fn prometheus() {
    let address = std::env::var("POOLSCOPE_PROMETHEUS").unwrap_or_default();
    let address = address.trim().trim_matches(['"', '\'']);
    if address.is_empty() {
        return;
    }
    #[cfg(feature = "prometheus")]
    let outcome = poolscope_exporters::prometheus::serve(address).map(drop);
    #[cfg(not(feature = "prometheus"))]
    let outcome = Err::<(), _>("this program was built without `--export prometheus`");
    if let Err(error) = outcome {
        poolscope_instrument::process::stderr::warn(&format!("POOLSCOPE_PROMETHEUS: {error}"));
    }
}

#[cfg(feature = "otlp")]
mod otlp {
    use std::{
        env,
        sync::{Mutex, mpsc},
        time::Duration,
    };

    use poolscope_exporters::otlp::{self, Exporter};
    use poolscope_instrument::process::{self, PerProcess, stderr};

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
        #[allow(unsafe_code)]
        // SAFETY: `send_the_rest` takes no arguments and does not unwind.
        unsafe {
            libc::atexit(send_the_rest);
        }
    }

    /// On a thread of its own, as the exiting one has lost its thread-local values.
    extern "C" fn send_the_rest() {
        let Some(exporter) = EXPORTER.get().and_then(|it| it.lock().ok()?.take()) else { return };
        let (sending, sent) = mpsc::channel::<()>();
        let _ = process::spawn("poolscope-exit", move || drop((exporter, sending)));
        let _ = sent.recv_timeout(PATIENCE);
    }
}
