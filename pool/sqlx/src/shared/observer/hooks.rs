//! Seeing connects and health checks through sqlx's hooks, with the application's own kept.

use std::{
    future::ready,
    sync::{Arc, Weak},
};

use futures_core::future::BoxFuture;
use poolscope_instrument::model::{CloseReason, Phase};
use upstream::{
    Connection, Database, Error,
    pool::{PoolConnectionMetadata, PoolOptions},
};

use super::{Observer, wait::Check};

type Hook<C, T> =
    Arc<dyn Fn(&mut C, PoolConnectionMetadata) -> BoxFuture<'_, Result<T, Error>> + Send + Sync>;

/// The application's hooks, of which sqlx keeps one of each kind and shows none.
pub(crate) struct Hooks<DB: Database> {
    pub(crate) after_connect: Option<Hook<DB::Connection, ()>>,
    pub(crate) before_acquire: Option<Hook<DB::Connection, bool>>,
}

impl<DB: Database> Hooks<DB> {
    /// `options`, with hooks that run these and tell `observer`.
    pub(crate) fn observed(
        &self,
        options: PoolOptions<DB>,
        observer: &Arc<Observer<DB>>,
    ) -> PoolOptions<DB> {
        observer.recorder.sees_checks();
        let options = self.observe_connects(options, Arc::downgrade(observer));
        self.observe_checks(options, Arc::downgrade(observer))
    }

    fn observe_connects(
        &self,
        options: PoolOptions<DB>,
        observer: Weak<Observer<DB>>,
    ) -> PoolOptions<DB> {
        let theirs = self.after_connect.clone();
        options.after_connect(move |raw, about| {
            let observer = observer.clone();
            if let Some(observer) = observer.upgrade() {
                observer.probe.logged_in();
            }
            let counted = observer.upgrade().filter(|_| theirs.is_some());
            let slot = counted.map(|observer| observer.recorder.slot(Phase::Connecting));
            slot.iter().for_each(|slot| slot.set_hook(Some("after_connect")));
            let preparing = match &theirs {
                Some(hook) => hook(raw, about),
                None => Box::pin(ready(Ok(()))),
            };
            Box::pin(async move {
                let outcome = preparing.await;
                slot.into_iter().for_each(|slot| slot.set_hook(None));
                match (observer.upgrade(), &outcome) {
                    (Some(observer), Ok(())) => {
                        observer.probe.opened();
                        observer.recorder.connected(None);
                    }
                    // sqlx logs it, tries again and ends with a bare timeout.
                    (Some(observer), Err(error)) => {
                        observer.recorder.connect_failed(&format_args!("after_connect: {error}"));
                    }
                    (None, _) => {}
                }
                outcome
            })
        })
    }

    /// Moves sqlx's ping into the hook that follows it, where a hang can be seen.
    fn observe_checks(
        &self,
        options: PoolOptions<DB>,
        observer: Weak<Observer<DB>>,
    ) -> PoolOptions<DB> {
        let (pings, theirs) = (options.get_test_before_acquire(), self.before_acquire.clone());
        if !pings && theirs.is_none() {
            return options;
        }
        options.test_before_acquire(false).before_acquire(move |raw, about| {
            let (observer, theirs) = (observer.clone(), theirs.clone());
            Box::pin(async move {
                Check::Began.announce();
                // Only after an error does sqlx close without a goodbye, as after its own ping.
                let pinged = if pings { raw.ping().await } else { Ok(()) };
                let outcome = match (pinged, theirs) {
                    (Ok(()), Some(hook)) => hook(raw, about).await,
                    (pinged, _) => pinged.map(|()| true),
                };
                if !matches!(outcome, Ok(true)) {
                    Check::Failed.announce();
                    if let Some(observer) = observer.upgrade() {
                        observer.recorder.closed(CloseReason::Broken);
                    }
                }
                outcome
            })
        })
    }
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
