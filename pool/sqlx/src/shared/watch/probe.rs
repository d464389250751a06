//! One connect of our own, to learn the error that sqlx retries in silence.

use std::{
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
    time::Duration,
};

use poolscope_instrument::{ledger::Ledger, text};
use sqlx_core::rt;
use upstream::{ConnectOptions, Connection, Database};

use super::ConnectOptionsOf;

/// How long the server gets to answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// Runs at most one connect at a time.
#[derive(Default)]
pub(super) struct Probe(Mutex<Option<JoinHandle<()>>>);

impl Probe {
    /// Connects on a thread and runtime of its own: the application's may be frozen, paused or gone.
    pub(super) fn start<DB: Database>(&self, options: Arc<ConnectOptionsOf<DB>>, ledger: Ledger) {
        let Ok(mut running) = self.0.try_lock() else { return };
        if running.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return;
        }
        let work = move || {
            if let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_all().build()
            {
                runtime.block_on(connect::<DB>(&options, &ledger));
            }
        };
        *running = thread::Builder::new().name("poolscope-probe".into()).spawn(work).ok();
    }
}

async fn connect<DB: Database>(options: &ConnectOptionsOf<DB>, ledger: &Ledger) {
    match rt::timeout(PATIENCE, options.connect()).await {
        Ok(Ok(connection)) => drop(rt::timeout(PATIENCE, connection.close()).await),
        Ok(Err(error)) => ledger.connect_failed(&error),
        Err(_) => {
            ledger.connect_failed(&format_args!("no answer in {}", text::duration(PATIENCE)));
        }
    }
}
