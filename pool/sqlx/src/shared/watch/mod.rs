//! What ties one of sqlx's pools to its ledger.

mod handles;
mod hooks;
mod probe;
mod sight;
mod target;
mod wait;

use std::{future::poll_fn, panic::Location, pin::pin, sync::Mutex};

use poolscope_instrument::{
    drop_in::Attempt,
    ledger::{Checkout, Ledger, Manner, PoolSpec, Upstream},
};
use upstream::{Connection, Database, Error};

pub(crate) use self::{hooks::Hooks, wait::Wait};
use self::{sight::Sight, target::Target};

pub(crate) type Line = &'static Location<'static>;
pub(crate) type ConnectOptionsOf<DB> = <<DB as Database>::Connection as Connection>::Options;

/// The record of one pool, for as long as the application has a handle or a guard.
pub(crate) struct Watch<DB: Database> {
    ledger: Ledger,
    sight: Sight<DB>,
    /// Checkouts whose slots were leaked on purpose, and so never come back.
    leaked: Mutex<Vec<Checkout>>,
}

impl<DB: Database> Watch<DB> {
    pub(crate) fn new(spec: PoolSpec, at: Line, options: &ConnectOptionsOf<DB>) -> Self {
        let target = Target::of(options);
        let is_server = matches!(target, Target::Server(_));
        let runtime_bound = is_server && tokio::runtime::Handle::try_current().is_ok();
        let ledger =
            Ledger::new(PoolSpec { target: target.into_text(), runtime_bound, ..spec }, at);
        let sight = Sight::new(ledger.clone(), options.clone(), is_server);
        ledger.set_upstream(sight.clone());
        Self { ledger, sight, leaked: Mutex::default() }
    }

    #[inline(always)]
    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub(crate) fn built(&self, pool: &upstream::Pool<DB>) {
        self.sight.built(pool.clone());
    }

    pub(crate) fn handed_over(&self) {
        self.sight.handed_over();
    }

    pub(crate) fn grant(&self, at: Line) -> Checkout {
        self.ledger.grant(&self.ledger.caller(at, Manner::Trying))
    }

    pub(crate) fn keep(&self, leaked: Checkout) {
        self.leaked.lock().unwrap_or_else(|poison| poison.into_inner()).push(leaked);
    }

    /// Runs `future`, which waits for a connection, with its caller counted as waiting.
    pub(crate) async fn wait_for<T>(
        &self,
        at: Line,
        future: impl Future<Output = Result<T, Error>>,
    ) -> Result<(T, Attempt), Error> {
        let (mut wait, mut future) = (Wait::new(at), pin!(future));
        poll_fn(|context| wait.poll(&self.ledger, future.as_mut(), context)).await
    }

    /// Runs `connecting`, which builds the pool: a wrong port shows there first.
    pub(crate) async fn start_up(
        &self,
        at: Line,
        connecting: impl Future<Output = Result<upstream::Pool<DB>, Error>>,
    ) -> Result<upstream::Pool<DB>, Error> {
        let outcome = self.wait_for(at, connecting).await;
        if let Err(Error::PoolTimedOut) = outcome {
            // The pool is about to go, perhaps before the watchdog has had a look.
            self.sight.probe();
        }
        let (pool, attempt) = outcome?;
        // The wait is over, and no checkout came of it.
        attempt.failed();
        Ok(pool)
    }
}

impl<DB: Database> Drop for Watch<DB> {
    fn drop(&mut self) {
        self.sight.application_left();
    }
}
