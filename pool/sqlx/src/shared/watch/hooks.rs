//! Seeing connects and health checks through sqlx's hooks, with the application's own kept.

use std::{future::ready, sync::Arc};

use futures_core::future::BoxFuture;
use poolscope_instrument::{ledger::Ledger, model::CloseReason};
use upstream::{
    Connection, Database, Error,
    pool::{PoolConnectionMetadata, PoolOptions},
};

use super::wait::Check;

type Hook<C, T> =
    Arc<dyn Fn(&mut C, PoolConnectionMetadata) -> BoxFuture<'_, Result<T, Error>> + Send + Sync>;

/// The application's hooks, of which sqlx keeps one of each kind and shows none.
pub(crate) struct Hooks<DB: Database> {
    pub(crate) after_connect: Option<Hook<DB::Connection, ()>>,
    pub(crate) before_acquire: Option<Hook<DB::Connection, bool>>,
}

impl<DB: Database> Hooks<DB> {
    /// `options`, with hooks that run these and tell `ledger`.
    pub(crate) fn observed(&self, options: PoolOptions<DB>, ledger: &Ledger) -> PoolOptions<DB> {
        ledger.sees_checks();
        self.observe_checks(self.observe_connects(options, ledger.clone()), ledger.clone())
    }

    fn observe_connects(&self, options: PoolOptions<DB>, ledger: Ledger) -> PoolOptions<DB> {
        let theirs = self.after_connect.clone();
        options.after_connect(move |raw, about| {
            let ledger = ledger.clone();
            let preparing = match &theirs {
                Some(hook) => hook(raw, about),
                None => Box::pin(ready(Ok(()))),
            };
            Box::pin(async move {
                let outcome = preparing.await;
                match &outcome {
                    Ok(()) => ledger.connected(None),
                    // sqlx logs it, tries again and ends with a bare timeout.
                    Err(error) => ledger.connect_failed(&format_args!("after_connect: {error}")),
                }
                outcome
            })
        })
    }

    /// Moves sqlx's ping into the hook that follows it, where a hang can be seen.
    fn observe_checks(&self, options: PoolOptions<DB>, ledger: Ledger) -> PoolOptions<DB> {
        let (pings, theirs) = (options.get_test_before_acquire(), self.before_acquire.clone());
        if !pings && theirs.is_none() {
            return options;
        }
        options.test_before_acquire(false).before_acquire(move |raw, about| {
            let (ledger, theirs) = (ledger.clone(), theirs.clone());
            Box::pin(async move {
                Check::Began.announce();
                let outcome = if pings && !answers(raw).await {
                    Ok(false)
                } else if let Some(hook) = theirs {
                    hook(raw, about).await
                } else {
                    Ok(true)
                };
                if !matches!(outcome, Ok(true)) {
                    Check::Failed.announce();
                    ledger.closed(CloseReason::Broken);
                }
                outcome
            })
        })
    }
}

async fn answers(raw: &mut impl Connection) -> bool {
    let Err(error) = raw.ping().await else { return true };
    // Under sqlx's target and level, so that log filters work as before.
    tracing::info!(target: "sqlx_core::pool::inner", %error, "an idle connection failed its ping");
    false
}

impl<DB: Database> Default for Hooks<DB> {
    fn default() -> Self {
        Self { after_connect: None, before_acquire: None }
    }
}

impl<DB: Database> Clone for Hooks<DB> {
    fn clone(&self) -> Self {
        Self {
            after_connect: self.after_connect.clone(),
            before_acquire: self.before_acquire.clone(),
        }
    }
}
