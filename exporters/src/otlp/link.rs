//! One signal's way to its collector: when a request is tried again, and when it is given up.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use parking_lot::Mutex;
use tokio::time::{self, Instant};

use super::{
    Error,
    background::{Background, Closing},
    health::Health,
    settings::Route,
    signal::Signal,
    tls::Tls,
    transport::{Client, Failure, Retry},
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// A wrong clock or header must not end export for good.
const LONGEST_HINT: Duration = Duration::from_secs(3600);
/// Fewer failures in a row are not worth a warning, and more are not worth delaying an exit.
const FEW_TRIES: u32 = 3;

pub(super) struct Link {
    route: Route,
    tls: Tls,
    client: Mutex<Client>,
    /// The collector asked for no request before this. It outlasts the request that was refused.
    not_before: Mutex<Instant>,
    closing: Closing,
    health: Health,
}

/// The collector never answered for good, so the request may still be worth sending.
pub(super) struct GaveUp;

impl Link {
    pub(super) fn new(route: Route, background: &Background) -> Result<Self, Error> {
        let tls = Tls::load(&route)?;
        // The client's task must not land on the application's runtime.
        let _ours = background.handle().enter();
        Ok(Self {
            client: Client::new(&route, &tls)?.into(),
            not_before: Instant::now().into(),
            closing: background.closing(),
            health: Health::new(&route),
            route,
            tls,
        })
    }

    pub(super) fn timeout(&self) -> Option<Duration> {
        self.route.timeout
    }

    /// Tries until the collector takes or rejects the request, `patience` is over, or export ends.
    /// Counts and tells how many items it rejected. It must be polled on the link's runtime.
    pub(super) async fn deliver<S: Signal>(
        &self,
        request: &S,
        patience: Option<Duration>,
    ) -> Result<u64, GaveUp> {
        let deadline = patience.map(|patience| Instant::now() + patience);
        let (mut tries, mut last_tries, mut pause) = (0, 0, FIRST_PAUSE);
        loop {
            self.obey_hint(deadline).await?;
            let failure = match self.attempt(request, deadline).await {
                Ok(response) => return Ok(self.taken(request, response)),
                Err(failure) => failure,
            };
            tries += 1;
            last_tries += u32::from(self.closing.deadline().is_some());
            let is_last = last_tries == FEW_TRIES
                || deadline.is_some_and(|deadline| Instant::now() + pause >= deadline);
            if failure.retry != Retry::WithBackoff || is_last || tries >= FEW_TRIES {
                self.health.failed(&failure);
            }
            match failure.retry {
                Retry::Never => {
                    S::lost().fetch_add(request.items(), Relaxed);
                    return Ok(request.items());
                }
                Retry::After(hint) => {
                    *self.not_before.lock() = Instant::now() + hint.min(LONGEST_HINT);
                }
                Retry::WithBackoff => {}
            }
            if is_last {
                return Err(GaveUp);
            }
            if last_tries > 0 {
                time::sleep(FIRST_PAUSE * last_tries).await;
            } else {
                // At random, so that a fleet does not come back all at once.
                let pause = pause.mul_f64(0.5 + fastrand::f64() / 2.0);
                let _ = time::timeout(pause, self.closing.begun()).await;
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Waits as the collector asked, unless the time to send would be over by then.
    async fn obey_hint(&self, deadline: Option<Instant>) -> Result<(), GaveUp> {
        let not_before = *self.not_before.lock();
        if deadline.is_some_and(|deadline| deadline <= not_before) {
            return Err(GaveUp);
        }
        if let Ok(end) = time::timeout_at(not_before, self.closing.begun()).await {
            if end <= not_before {
                return Err(GaveUp);
            }
            time::sleep_until(not_before).await;
        }
        Ok(())
    }

    async fn attempt<S: Signal>(
        &self,
        request: &S,
        deadline: Option<Instant>,
    ) -> Result<S::Response, Failure> {
        let client = self.client.lock().clone();
        let export = client.export(&self.route, request);
        let Some(timeout) = self.route.timeout else { return export.await };
        let deadline = deadline.unwrap_or_else(|| Instant::now() + timeout);
        time::timeout_at(deadline, export).await.unwrap_or_else(|_| {
            // A connection that died silently would otherwise be used for ever.
            if let Ok(fresh) = Client::new(&self.route, &self.tls) {
                *self.client.lock() = fresh;
            }
            Err(Failure { cause: format!("no answer in {timeout:?}"), retry: Retry::WithBackoff })
        })
    }

    fn taken<S: Signal>(&self, request: &S, response: S::Response) -> u64 {
        let (rejected, message) = S::partial_success(response).unwrap_or_default();
        let rejected = u64::try_from(rejected).unwrap_or(0).min(request.items());
        S::lost().fetch_add(rejected, Relaxed);
        match rejected {
            0 if message.is_empty() => self.health.worked(),
            0 => self.health.remarked(&message),
            _ => {
                let share = format!("{rejected} of {} {}", request.items(), S::ITEMS);
                self.health.rejected(&share, &message);
            }
        }
        rejected
    }
}
