//! `poolscope demo`: a small shop whose pool runs dry, written against the public API alone.

mod cache;
mod database;
mod gateway;
mod handlers;
mod scenarios;

use std::{io, thread, time::Duration};

use anyhow::Context;
use poolscope::Threshold;
use tokio::runtime::{self, Runtime};

use self::{database::Database, handlers::Shop, scenarios::Scenario};
use crate::{dashboard, environment, interrupt::Interrupt};

/// Far below the default of 30 s, so that nobody waits for the first warning.
const HOLD_THRESHOLD: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// What goes wrong
    #[arg(long, value_enum, ignore_case = true, default_value_t, value_name = "NAME")]
    scenario: Scenario,
    /// Log the findings instead of showing the dashboard; the default when piped
    #[arg(long)]
    headless: bool,
    /// Stop after this long, such as 12s
    #[arg(long, value_name = "TIME", value_parser = poolscope_instrument::text::parse_duration)]
    duration: Option<Duration>,
    /// Serve /metrics on this address, or on this port of loopback
    #[arg(long, value_name = "ADDR")]
    prometheus: Option<String>,
    /// Use this PostgreSQL instead of an embedded SQLite; only temporary tables are made
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    #[command(flatten)]
    look: dashboard::Look,
}

impl std::fmt::Debug for Options {
    /// Leaves out the database's URL, which may hold a password.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Options").field("scenario", &self.scenario).finish_non_exhaustive()
    }
}

pub(crate) fn run(options: Options, look: dashboard::Look) -> anyhow::Result<()> {
    let is_headless = options.headless || !environment::has_screen();
    let log = tracing_subscriber::fmt().log_internal_errors(false);
    if is_headless {
        log.with_ansi(environment::has_colour()).init();
    } else {
        log.with_writer(io::sink).init();
    }
    if environment::variable("POOLSCOPE_HOLD_THRESHOLD").is_none() {
        poolscope::set_threshold(Threshold::Hold, HOLD_THRESHOLD);
    }
    if let Some(address) = &options.prometheus {
        let endpoint = poolscope_exporters::prometheus::serve(address)?;
        tracing::info!("metrics are at http://{}/metrics", endpoint.local_addr());
    }

    let runtime = runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    match &options.database {
        Some(url) => open(&runtime, database::postgres(url)?, options.scenario)?,
        None => open(&runtime, database::sqlite(), options.scenario)?,
    }
    if is_headless {
        let interrupt = Interrupt::catch(options.duration)?;
        while !interrupt.arrived() {
            thread::sleep(Duration::from_millis(50));
        }
    } else {
        dashboard::watch_this_process(&options.look.or(look), options.duration)?;
    }
    // One scenario blocks the runtime's thread, and quitting must not wait for it.
    runtime.shutdown_timeout(Duration::from_millis(500));
    Ok(())
}

fn open<D: Database>(
    runtime: &Runtime,
    pool: poolscope::Builder<D>,
    scenario: Scenario,
) -> anyhow::Result<()> {
    let pool =
        runtime.block_on(async { pool.connect().await }).context("cannot open the database")?;
    tracing::info!(
        "the shop is open, as process {}; `poolscope` shows its pools",
        std::process::id()
    );
    runtime.spawn(scenario.play(Shop::new(pool)));
    Ok(())
}
