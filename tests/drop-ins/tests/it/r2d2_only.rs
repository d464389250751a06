//! What only r2d2 has.

use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use poolscope_instrument::model::Kind;
use poolscope_test_support::{PATIENCE, wait_until};
use r2d2::{CustomizeConnection, HandleError, HandleEvent, Pool, event};

use crate::{
    fake::{Fake, Mode},
    observe::{self, assert_blames, at, settles_at},
};

#[derive(Debug, Clone, Default)]
struct Log(Arc<Mutex<Vec<&'static str>>>);

macro_rules! log {
    ($($method:ident: $argument:ty,)*) => {$(
        fn $method(&self, _: $argument) {
            self.0.lock().unwrap().push(stringify!($method));
        }
    )*};
}

impl HandleEvent for Log {
    log! {
        handle_acquire: event::AcquireEvent,
        handle_release: event::ReleaseEvent,
        handle_checkout: event::CheckoutEvent,
        handle_timeout: event::TimeoutEvent,
        handle_checkin: event::CheckinEvent,
    }
}

impl HandleError<io::Error> for Log {
    log!(handle_error: io::Error,);
}

#[test]
fn the_users_handlers_hear_what_they_would_upstream() {
    macro_rules! heard_from {
        ($r2d2:ident) => {{
            let (fake, log) = (Fake::default(), Log::default());
            let builder = $r2d2::Pool::builder().max_size(1).event_handler(Box::new(log.clone()));
            let pool = builder.error_handler(Box::new(log.clone())).build(fake.clone()).unwrap();
            let tried = pool.try_get().unwrap();
            assert!(pool.try_get().is_none());
            let error = pool.get_timeout(Duration::from_millis(1)).unwrap_err().to_string();
            drop(tried);
            drop(pool.get().unwrap());
            fake.check.set(Mode::Fails);
            fake.connect.set(Mode::Hangs);
            assert!(pool.try_get().is_none());
            let heard = log.0.lock().unwrap().clone();
            fake.connect.set(Mode::Works);
            (heard, error, format!("{:?}", $r2d2::Pool::<Fake>::builder()))
        }};
    }
    let upstream = heard_from!(real_r2d2);
    assert_eq!(upstream.0.len(), 7);
    assert_eq!(heard_from!(r2d2), upstream);
}

#[test]
fn a_try_get_that_finds_a_dead_connection_opens_none_and_keeps_the_error() {
    macro_rules! after_a_try {
        ($r2d2:ident) => {{
            let fake = Fake::default();
            let builder = $r2d2::Pool::builder().max_size(5).min_idle(Some(0));
            let pool = builder.build_unchecked(fake.clone());
            drop(pool.get().unwrap());
            fake.check.set(Mode::Fails);
            fake.connect.set(Mode::Hangs);
            assert!(pool.try_get().is_none());
            let error = pool.get_timeout(Duration::from_millis(1)).unwrap_err().to_string();
            fake.connect.set(Mode::Works);
            wait_until("the connect for the `get`", || pool.state().connections > 0);
            (error, pool.state().connections)
        }};
    }
    assert_eq!(after_a_try!(r2d2), after_a_try!(real_r2d2));
}

#[test]
fn try_get_finds_the_record_of_used_and_unused_connections() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).max_size(3).build(Fake::default()).unwrap();
    for _ in 0..2 {
        let all = [(); 3].map(|()| pool.try_get().unwrap());
        settles_at(&name, "3 of 3 open: 3 held, 0 idle; 0 waiting");
        drop(all);
        settles_at(&name, "3 of 3 open: 0 held, 3 idle; 0 waiting");
    }
}

#[test]
fn try_get_is_recorded_and_finding_nothing_is_no_timeout() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).max_size(1).build(Fake::default()).unwrap();
    let (held, site) = at!(pool.try_get().unwrap());
    assert!(pool.try_get().is_none());
    assert_eq!(observe::pool(&name).holders[0].site, site);

    drop(held);
    settles_at(&name, "1 of 1 open: 0 held, 1 idle; 0 waiting");
    observe::assert_quiet(&name);
}

#[test]
fn a_default_pool_shows_its_first_connects() {
    let (fake, name) = (Fake::default(), observe::unique_name());
    fake.connect.set(Mode::Hangs);
    let pool = Pool::builder().name(&name).build_unchecked(fake.clone());
    assert_eq!(pool.max_size(), 10);
    settles_at(&name, "10 of 10 open: 0 held, 0 idle, 10 connecting; 0 waiting");
    fake.connect.set(Mode::Works);
    settles_at(&name, "10 of 10 open: 0 held, 10 idle; 0 waiting");
}

#[test]
fn a_timeout_while_connecting_fails_has_that_as_its_cause() {
    let (fake, name) = (Fake::default(), observe::unique_name());
    fake.connect.set(Mode::Fails);
    let (pool, built_at) = at!(Pool::builder().name(&name).build_unchecked(fake));
    wait_until("a failure", || observe::pool(&name).totals.connect_failures > 0);
    pool.get_timeout(Duration::from_millis(50)).unwrap_err();
    assert_eq!(assert_blames(&name, Kind::Timeout, &built_at).cause, Some(Kind::ConnectFailing));
}

#[test]
fn a_customizers_error_is_told_as_the_hooks_and_loses_its_value() {
    #[derive(Debug)]
    struct Failing;

    impl<C> CustomizeConnection<C, io::Error> for Failing {
        fn on_acquire(&self, _: &mut C) -> io::Result<()> {
            Err(io::Error::other("no tenant 4711"))
        }
    }

    let name = observe::unique_name();
    let builder = Pool::builder().name(&name).connection_customizer(Box::new(Failing));
    let _pool = builder.build_unchecked(Fake::default());
    let finding = observe::finding(&name, Kind::ConnectFailing);
    assert!(finding.advice.contains("mend that hook"), "{finding}");
    assert_eq!(finding.evidence.error.unwrap(), "`on_acquire` failed: no tenant ***");
}

#[test]
fn a_second_checkout_on_one_thread_is_nested() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).max_size(2).build(Fake::default()).unwrap();
    let outer = pool.get().unwrap();
    let (inner, site) = at!(pool.get().unwrap());
    drop((inner, outer));
    assert_blames(&name, Kind::NestedAcquire, &site);
}

#[test]
fn no_connect_is_shown_for_a_waiter_that_r2d2_leaves_asleep() {
    let name = observe::unique_name();
    let builder = Pool::builder().name(&name).max_size(1).min_idle(Some(0));
    let pool = builder.build(Fake::default()).unwrap();
    let mut held = pool.get().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| drop(pool.get_timeout(PATIENCE)));
        settles_at(&name, "1 of 1 open: 1 held, 0 idle; 1 waiting");
        held.broken = true;
        drop(held);
        assert_eq!(observe::counts(&name).connecting, 0);
        drop(pool.get());
    });
}
