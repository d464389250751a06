//! Pools in known states.

use std::{panic::Location, time::Duration};

use poolscope_instrument::{
    model::{CloseReason, Phase, PoolSnapshot},
    recorder::{AcquireMode, Ask, Checkout, PoolSpec, Recorder, Slot},
};

/// Names that every route must carry intact.
pub(crate) const AWKWARD_NAMES: &[&str] = &[
    "say \"hi\"",
    "two\nlines",
    "注文 заказы طلبات 🛒",
    r"C:\new\db\",
    r#"\\host\"share""#,
    "slash\\\nfeed",
    "a\"} 1\nforged{x=\"",
];

pub(crate) fn recorder(name: &str) -> Recorder {
    // Findings would otherwise go to stderr, which only an application's test reads.
    if super::application::role().is_none() {
        let _ = tracing_subscriber::fmt().with_writer(std::io::sink).try_init();
    }
    let spec = PoolSpec {
        library: "test",
        name: Some(name.to_owned()),
        max: Some(10),
        min: 1,
        max_idle: Some(6),
        hold_threshold: Some(Duration::from_secs(3600)),
        ..PoolSpec::default()
    };
    Recorder::new(spec, Location::caller())
}

#[track_caller]
pub(crate) fn check_out(recorder: &Recorder) -> Checkout {
    recorder.grant(&recorder.caller(Location::caller(), AcquireMode::Trying))
}

#[track_caller]
pub(crate) fn wait(recorder: &Recorder) -> Ask {
    recorder.ask(&recorder.caller(Location::caller(), AcquireMode::Blocking))
}

/// Holds a connection until `long-hold` is raised for it.
#[track_caller]
pub(crate) fn leak(recorder: &Recorder) -> Checkout {
    let checkout = check_out(recorder);
    checkout.set_hold_threshold(Duration::from_millis(1));
    let name = recorder.name();
    poolscope_test_support::wait_until("the hold to be reported", || {
        poolscope_instrument::flush();
        poolscope_instrument::snapshot().findings.iter().any(|finding| finding.pool == name)
    });
    checkout
}

pub(crate) fn snapshot_of(name: &str) -> PoolSnapshot {
    poolscope_instrument::snapshot().pools.into_iter().find(|pool| pool.name == name).unwrap()
}

/// A pool with a past in every counter, whose counts then stand still: 3 idle and 2 held.
pub(crate) struct Used {
    pub(crate) recorder: Recorder,
    _idle: [Slot; 3],
    _held: [Checkout; 2],
}

impl Used {
    pub(crate) fn new(name: &str) -> Self {
        let recorder = recorder(name);
        for milliseconds in [3, 4, 40, 1000, 1001, 700_000] {
            recorder.connected(Some(Duration::from_millis(milliseconds)));
        }
        recorder.closed(CloseReason::Lifetime);
        recorder.connect_failed(&"refused");
        recorder.connected(None);
        (0..250).for_each(|_| drop(check_out(&recorder)));
        drop(wait(&recorder));
        recorder.timed_out(wait(&recorder));
        let idle = [(); 3].map(|()| recorder.slot(Phase::Idle));
        let held = [(); 2].map(|()| check_out(&recorder));
        poolscope_instrument::flush();
        Self { recorder, _idle: idle, _held: held }
    }
}
