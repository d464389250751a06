//! Every pool at one moment. Sampling needs no symbols, so it goes on while a round waits for them.

use std::{
    cell::RefCell,
    collections::{HashMap, VecDeque},
    sync::{
        Arc,
        mpsc::{self, Receiver, TryRecvError},
    },
    time::Duration,
};

use super::{history, questions, recent, registry, watched::Watched};
use crate::{
    clock::Moment,
    follow::{Observations, Review},
    host::heartbeat::{self, Runtimes},
    ledger::view::{Event, GaveUp, PoolView, Tally},
    process,
};

/// Between two samples that are kept for later. A longer gap than this is taken for a stop of the
/// whole process, which says nothing of a runtime.
const INTERVAL: Duration = Duration::from_millis(250);
/// Half a minute's worth, unless they have this many holders and waiters between them.
const MAX_KEPT: (usize, usize) = (120, 100_000);

pub(super) struct Sample {
    pub(super) time: Moment,
    /// The live ones come first.
    pub(super) pools: Vec<Seen>,
    pub(super) live_count: usize,
    pub(super) runtimes: Runtimes,
}

pub(super) struct Seen {
    pub(super) watched: Arc<Watched>,
    pub(super) pool: PoolView,
    pub(super) events: HashMap<Event, Tally>,
    pub(super) gave_up: Vec<GaveUp>,
    pub(super) observations: Observations,
    /// Whether new long holds are left for a later round, which will have the server's answer.
    pub(super) awaits_server: bool,
}

/// Comes before a sample. It is apart, as an upstream pool's lock may never be let go of.
pub(crate) fn ask_upstreams() {
    registry::pools().iter().for_each(|pool| pool.ask_upstream());
}

impl Sample {
    /// `pending` are pools to look at even if they are gone.
    pub(super) fn take(previous: Moment, pending: impl Iterator<Item = Arc<Watched>>) -> Self {
        let time = Moment::tick();
        let (live, mut departed) = registry::pools_and_departed();
        for watched in pending {
            if !live.iter().chain(&departed).any(|other| Arc::ptr_eq(other, &watched)) {
                departed.push(watched);
            }
        }
        let live_count = live.len();
        questions::ask_holders(&live, false);
        let pools: Vec<_> = live.into_iter().chain(departed).map(Seen::of).collect();
        history::sample(pools[..live_count].iter().map(|it| (&*it.watched, it.pool.counts)), time);

        let is_busy = pools.iter().any(|seen| {
            seen.pool.counts.total > seen.pool.counts.idle || seen.pool.counts.waiting > 0
        });
        let needed = pools[..live_count].iter().flat_map(|seen| seen.pool.runtimes()).collect();
        let runtimes = heartbeat::take_pulse(time.since(previous).min(INTERVAL), is_busy, &needed);
        let contexts = heartbeat::contexts();
        for Seen { watched, pool, .. } in &pools {
            if let Some(context) = pool.runtimes().find_map(|runtime| contexts.get(&runtime)) {
                let _previous = watched.runtime.lock().replace(context.clone());
            }
        }
        Self { time, pools, live_count, runtimes }
    }

    fn size(&self) -> usize {
        self.pools.iter().map(|seen| 1 + seen.pool.holds.len() + seen.pool.waits.len()).sum()
    }
}

impl Seen {
    fn of(watched: Arc<Watched>) -> Self {
        let awaits_server = watched.probe.facts(Moment::now()).is_pending;
        let (pool, (events, lost)) = watched.view_and(|ledger, now| {
            (ledger.upkeep(now, !awaits_server), ledger.take_lost_events())
        });
        recent::count_dropped(lost);
        let gave_up = watched.take_gave_up();
        let followed = watched.followed.as_ref().inspect(|pool| pool.review(Review::Round));
        let observations = followed.map(|pool| pool.take_observations()).unwrap_or_default();
        recent::count_dropped(observations.lost);
        Self { watched, pool, events, gave_up, observations, awaits_server }
    }
}

struct Kept {
    last: Moment,
    size: usize,
    samples: VecDeque<Sample>,
    /// Ends with the thread that asks the upstream pools.
    asking: Option<Receiver<()>>,
}

impl Kept {
    /// On another thread: this one has the round's lock, which an exit under a pool's lock needs.
    fn ask_upstreams(&mut self) {
        if self.asking.as_ref().is_some_and(|it| it.try_recv() == Err(TryRecvError::Empty)) {
            return;
        }
        let (is_asking, asking) = mpsc::channel();
        let _ = process::spawn("poolscope-ask", move || {
            let _until_done = is_asking;
            ask_upstreams();
        });
        let _ = asking.recv_timeout(INTERVAL / 5);
        self.asking = Some(asking);
    }
}

thread_local!(static KEPT: RefCell<Option<Kept>> = const { RefCell::new(None) });

/// While it lives, this thread takes samples whenever it waits for symbols. It gives them, oldest first.
pub(super) struct Backlog(());

impl Backlog {
    pub(super) fn after(last: Moment) -> Self {
        KEPT.set(Some(Kept { last, size: 0, samples: VecDeque::new(), asking: None }));
        Self(())
    }
}

impl Iterator for Backlog {
    type Item = Sample;

    fn next(&mut self) -> Option<Sample> {
        KEPT.with_borrow_mut(|kept| kept.as_mut()?.samples.pop_front())
    }
}

impl Drop for Backlog {
    fn drop(&mut self) {
        KEPT.take();
    }
}

/// For a thread that waits for symbols.
pub(crate) fn keep_sampling() {
    let now = Moment::now();
    let Some(mut kept) = KEPT.take() else { return history::keep_history() };
    if kept.samples.len() >= MAX_KEPT.0 || kept.size >= MAX_KEPT.1 {
        history::keep_history();
    } else if now.since(kept.last) >= INTERVAL {
        kept.ask_upstreams();
        let sample = Sample::take(kept.last, std::iter::empty());
        (kept.last, kept.size) = (sample.time, kept.size + sample.size());
        kept.samples.push_back(sample);
    }
    KEPT.set(Some(kept));
}
