//! What only bb8 has.

use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex},
    time::Duration,
};

use bb8::{CustomizeConnection, ErrorSink, Pool, RunError};
use futures_util::FutureExt;
use poolscope_instrument::model::Kind;
use poolscope_test_support::wait_until;

use crate::{
    fake::{Fake, Link, Mode},
    observe::{self, assert_blames, at, finding, settles_at},
};

#[derive(Debug, Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl ErrorSink<io::Error> for Log {
    fn sink(&self, error: io::Error) {
        self.0.lock().unwrap().push(error.to_string());
    }

    fn boxed_clone(&self) -> Box<dyn ErrorSink<io::Error>> {
        Box::new(self.clone())
    }
}

impl CustomizeConnection<Link, io::Error> for Log {
    fn on_acquire<'a>(
        &'a self,
        _: &'a mut Link,
    ) -> Pin<Box<dyn Future<Output = io::Result<()>> + Send + 'a>> {
        self.0.lock().unwrap().push("customized".to_owned());
        Box::pin(async { Ok(()) })
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn the_users_sink_and_customizer_still_run() {
    let (fake, log) = (Fake::default(), Log::default());
    let builder = Pool::builder().min_idle(1).max_size(1).error_sink(Box::new(log.clone()));
    fake.connect.set(Mode::Fails);
    let pool = builder.connection_customizer(Box::new(log.clone())).build_unchecked(fake.clone());
    wait_until("an error", || log.0.lock().unwrap().contains(&"the fake server refused".into()));

    fake.connect.set(Mode::Works);
    pool.get().await.unwrap();
    assert_eq!(log.0.lock().unwrap().last().unwrap(), "customized");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_that_hides_a_connect_error_gets_it_as_its_cause() {
    let (fake, name) = (Fake::default(), observe::unique_name());
    fake.connect.set(Mode::Fails);
    let (pool, built_at) = at!(Pool::builder().name(&name).build(fake).await.unwrap());
    assert!(matches!(pool.get().await, Err(RunError::TimedOut)));

    let timeout = assert_blames(&name, Kind::Timeout, &built_at);
    assert_eq!(timeout.cause, Some(Kind::ConnectFailing));
    assert!(timeout.evidence.error.unwrap().contains("the fake server refused"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_timeout_in_a_hanging_check_is_a_stuck_slot() {
    let (fake, name) = (Fake::default(), observe::unique_name());
    let builder = Pool::builder().name(&name).connection_timeout(Duration::from_secs(1));
    let pool = builder.max_size(1).min_idle(1).build(fake.clone()).await.unwrap();
    fake.check.set(Mode::Hangs);
    assert!(matches!(pool.get().await, Err(RunError::TimedOut)));
    assert_eq!(finding(&name, Kind::Timeout).cause, Some(Kind::StuckSlot));
}

#[tokio::test]
async fn a_cancelled_get_stops_waiting_although_bb8_still_counts_it() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).max_size(1).build(Fake::default()).await.unwrap();
    let _held = pool.get().await.unwrap();
    assert!(pool.get().now_or_never().is_none());

    assert_eq!(pool.state().statistics.pending_gets(), 1);
    settles_at(&name, "1 of 1 open: 1 held, 0 idle; 0 waiting");
    assert_eq!(observe::pool(&name).totals.cancelled, 1);
}

#[tokio::test]
async fn added_connections_are_the_pools_and_dedicated_ones_are_not() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).max_size(3).build(Fake::default()).await.unwrap();
    let dedicated = pool.dedicated_connection().await.unwrap();
    assert_eq!(observe::pool(&name).totals.opened, 0);

    pool.add(dedicated).unwrap();
    settles_at(&name, "1 of 3 open: 0 held, 1 idle; 0 waiting");
    assert_eq!((observe::pool(&name).totals.opened, pool.config().max_size), (1, 3));
}

#[tokio::test]
async fn a_holder_shows_its_last_use() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).build(Fake::default()).await.unwrap();
    let link = pool.get().await.unwrap();
    let (_, used_at) = at!(link.broken);
    assert_eq!(observe::pool(&name).holders[0].last_use.clone().unwrap().site, Some(used_at));
}

#[tokio::test]
async fn an_unnamed_pool_is_named_after_its_file() {
    let (_pool, built_at) = at!(Pool::builder().build(Fake::default()).await.unwrap());
    let pools = poolscope_instrument::snapshot().pools;
    let listed = pools.iter().find(|pool| pool.built_at == built_at).unwrap();
    assert!(listed.name.starts_with("bb8_only"), "{}", listed.name);
}
