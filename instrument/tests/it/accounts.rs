//! Counts, names and what a snapshot shows.

use std::{
    any::Any,
    panic::{self, Location},
    sync::{Arc, Mutex},
    time::Duration,
};

use poolscope_instrument::{
    model::Phase,
    recorder::{Attempt, PoolSpec, Recorder, Upstream, UpstreamCounts},
};

use crate::{caller, pool, snapshot_of};

#[test]
fn counts_follow_any_order_of_guards() {
    let recorder = Recorder::unlisted(PoolSpec::default(), Location::caller());
    let mut random = fastrand::Rng::with_seed(5);
    let (mut asks, mut idle, mut held) = (Vec::new(), Vec::new(), Vec::new());
    fn pick<T>(items: &mut Vec<T>, random: &mut fastrand::Rng) -> Option<T> {
        (!items.is_empty()).then(|| items.swap_remove(random.usize(..items.len())))
    }
    for _ in 0..5_000 {
        match random.u8(..10) {
            0..3 => asks.push(recorder.ask(&caller(&recorder))),
            3 => idle.push(recorder.slot(Phase::Idle)),
            4 => drop(pick(&mut asks, &mut random)),
            5 => drop(pick(&mut asks, &mut random).map(|ask| recorder.timed_out(ask))),
            6 => held.extend(pick(&mut asks, &mut random).map(|ask| ask.granted())),
            7 => {
                held.extend(pick(&mut idle, &mut random).map(|slot| slot.lend(&caller(&recorder))))
            }
            8 => idle
                .extend(pick(&mut held, &mut random).and_then(|hold| hold.give_back(Phase::Idle))),
            _ => drop(pick(&mut held, &mut random)),
        }
        let counts = recorder.counts();
        assert_eq!(
            (counts.waiting, counts.idle, counts.held, counts.total),
            (asks.len(), idle.len(), held.len(), idle.len() + held.len())
        );
    }
}

#[test]
fn a_check_that_took_no_lock_shows_for_as_long_as_it_lasts() {
    let recorder = pool("checked", 1);
    let shown = || {
        let counts = snapshot_of("checked").unwrap().counts;
        (counts.idle, counts.validating, counts.held)
    };
    let mut slot = recorder.slot(Phase::Idle);
    for is_seen in [true, false] {
        slot.check_since(caller(&recorder).time());
        assert!(!is_seen || shown() == (0, 1, 0));
        slot = slot.lend(&caller(&recorder)).give_back(Phase::Idle).unwrap();
        assert_eq!(shown(), (1, 0, 0));
    }
}

#[test]
fn a_checkout_reaches_what_is_attached_after_the_last_handle_and_frees_it() {
    let (recorder, value) = (pool("attached", 1), Arc::new(7u8));
    recorder.attach(value.clone());
    let checkout = recorder.grant(&caller(&recorder));
    drop(recorder);
    assert_eq!((checkout.attached::<u8>(), checkout.attached::<u16>()), (Some(&7), None));
    drop(checkout);
    poolscope_test_support::wait_for("its end", || (Arc::strong_count(&value) == 1).then_some(()));
}

#[test]
fn an_attempt_waits_only_once_told_to_and_its_drop_is_a_cancellation() {
    let recorder = pool("attempted", 1);
    let _held = Attempt::new(caller(&recorder)).granted(&recorder);
    let mut waiting = Attempt::new(caller(&recorder));
    assert_eq!(recorder.counts().waiting, 0);
    waiting.wait(&recorder);
    assert_eq!(recorder.counts().waiting, 1);
    drop(waiting);
    let shown = snapshot_of("attempted").unwrap();
    assert_eq!((shown.counts.waiting, shown.totals.checkouts, shown.totals.cancelled), (0, 1, 1));
}

#[test]
fn a_pool_is_listed_until_its_last_guard_ends_and_leaves_nothing_to_the_next() {
    for last in 0..3 {
        let recorder = pool("outlived", 9);
        let shown = snapshot_of("outlived").unwrap();
        assert_eq!((shown.counts.total, shown.totals.checkouts), (0, 0));
        let mut guards: Vec<Box<dyn Any>> = vec![
            Box::new(recorder.ask(&caller(&recorder))),
            Box::new(recorder.slot(Phase::Idle)),
            Box::new(recorder.grant(&caller(&recorder))),
        ];
        let last = guards.remove(last);
        drop((recorder, guards));
        assert!(snapshot_of("outlived").is_some());
        drop(last);
        assert!(snapshot_of("outlived").is_none());
    }
}

#[test]
fn a_snapshot_names_the_holder_its_span_and_its_last_use() {
    let recorder = pool("shown", 2);
    let _subscriber = tracing::subscriber::set_default(tracing_subscriber::registry());
    let _span = tracing::info_span!("pay").entered();
    let (held, line) = (recorder.grant(&caller(&recorder)), line!());
    held.touch(Location::caller());

    let snapshot = poolscope_instrument::snapshot();
    let holder = &snapshot.pools.iter().find(|pool| pool.name == "shown").unwrap().holders[0];
    assert_eq!(holder.site.to_string(), format!("instrument/tests/it/accounts.rs:{line}"));
    assert_eq!(holder.span.as_ref().unwrap().name, "pay");
    assert_eq!(holder.last_use.as_ref().unwrap().site.as_ref().unwrap().line, line + 1);
    let first = &snapshot.stacks[&holder.stack][0];
    assert_eq!((&*first.file, first.line), (&*holder.site.file, line));
    assert!(first.function.ends_with("its_span_and_its_last_use"), "{first:?}");
    let root = snapshot.process.source_root.unwrap();
    assert!(std::path::Path::new(&root).join(&first.file).is_file(), "{root}");
}

#[test]
fn names_are_unique_while_pools_live_and_never_hold_a_password() {
    let pools = ["twin", "twin", "twin#2"].map(|name| pool(name, 1));
    assert_eq!(pools.each_ref().map(Recorder::name), ["twin", "twin#2", "twin#3"]);
    drop(pools);
    assert_eq!(snapshot_of("twin"), None);

    let by_target = PoolSpec { target: Some("db:5432/invoices".into()), ..PoolSpec::default() };
    let recorder = Recorder::new(by_target, Location::caller());
    assert_eq!(recorder.name(), "invoices");
    recorder.set_name("postgres://app:hunter2@db/invoices");
    assert_eq!(recorder.name(), "postgres://app:***@db/invoices");
    assert_eq!(Recorder::new(PoolSpec::default(), Location::caller()).name(), "accounts");
}

#[test]
fn slots_that_only_upstream_sees_are_untracked_once_it_was_handed_over() {
    struct Real(Arc<Mutex<UpstreamCounts>>);
    impl Upstream for Real {
        fn counts(&self) -> Option<UpstreamCounts> {
            Some(*self.0.lock().unwrap())
        }
    }
    let recorder = pool("handed-over", 5);
    recorder.set_upstream(Real(Arc::new(Mutex::new(UpstreamCounts { total: 4, idle: 1 }))));
    let _held = recorder.grant(&caller(&recorder));
    assert_eq!(
        recorder.counts().to_string(),
        "4 of 5 open: 1 held, 1 idle, 2 validating; 0 waiting"
    );
    recorder.handed_over();
    assert_eq!(
        recorder.counts().to_string(),
        "4 of 5 open: 1 held, 1 idle, 2 untracked; 0 waiting"
    );
}

#[test]
fn a_reclaimed_hold_stops_counting_and_its_slot_does_not_come_back() {
    let recorder = pool("reclaiming", 2);
    let [kept, abandoned] = [(); 2].map(|()| recorder.grant(&caller(&recorder)));
    kept.mark_long_lived();
    let reclaimed = recorder.reclaim(Duration::ZERO);
    assert_eq!(reclaimed.iter().map(|r| r.slot).collect::<Vec<_>>(), [abandoned.slot_index()]);
    assert!(abandoned.give_back(Phase::Idle).is_none());
    assert_eq!((recorder.counts().total, recorder.counts().held), (1, 1));
}

#[test]
fn the_assertion_panics_with_the_holders_stacks() {
    let recorder = pool("asserted", 1);
    let (held, line) = (recorder.grant(&caller(&recorder)), line!());
    let failure = panic::catch_unwind(panic::AssertUnwindSafe(|| recorder.assert_no_checkouts()));
    let message = *failure.unwrap_err().downcast::<String>().unwrap();
    assert!(message.starts_with("pool `asserted` still has 1 connection checked out"), "{message}");
    assert!(message.contains(&format!("holders_stacks at {}:{line}", file!())), "{message}");
    drop(held);
    recorder.assert_no_checkouts();
}
