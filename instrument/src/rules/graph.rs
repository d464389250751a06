//! The wait-for graph: one edge from each slot to what it waits for, followed to its root.

use std::{cmp::Reverse, collections::HashMap, time::Duration};

use super::{
    blocks::{self, Block},
    facts::{Facts, Line, age_of, is_much_of, long_from},
    parked, runtime,
    sessions::{self, Fate},
    slots, tuning,
};
use crate::{
    ledger::{
        caller::AcquireKind,
        view::{HoldView, TransitView},
    },
    model::{Counts, Phase, Severity, Site, Statement, Unparked},
    text::sql::Access,
};

/// Longer chains of locks, and cycles of them, are cut here.
const MAX_STEPS: usize = 8;

/// What slots wait for in the end. Of two with as many slots, the later is the more telling.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Root {
    /// The holders' own code, or their own statements.
    Line(Site),
    /// The lock of a session that is none of this pool's holders, with its id where that is known.
    Session(Option<i64>),
    /// An earlier statement on the same connection, whose caller has gone.
    Unanswered,
    MuteLink,
    /// Another connection of this pool.
    SecondAcquire,
    UnpolledAcquire,
    /// A connect, a hook, a health check or a return.
    Transit(Phase),
    LostRuntime,
    FailingChecks,
    FailingConnect,
    BlockedRuntime,
}

enum Edge<'a> {
    To(Root),
    /// A lock of another holder.
    Behind {
        holder: &'a HoldView,
        is_inferred: bool,
    },
}

/// The slots that have one root. Each list has the oldest first.
pub(super) struct Cluster<'a> {
    pub(super) root: Root,
    pub(super) slots: usize,
    pub(super) holds: Vec<&'a HoldView>,
    pub(super) transit: Vec<&'a TransitView>,
    /// The holders that reach the root through another's lock, each with the one at the end.
    pub(super) blocked: Vec<(&'a HoldView, &'a HoldView)>,
    /// Whether that is only read from their statements.
    pub(super) is_inferred: bool,
}

/// A pool's slots by what they wait for.
#[derive(Default)]
pub(super) struct Tally<'a> {
    /// The one with the most slots first.
    pub(super) stalled: Vec<Cluster<'a>>,
    pub(super) turning_over: usize,
    pub(super) long_lived: Vec<&'a HoldView>,
    /// What keeps waiters from the slots that nobody holds.
    pub(super) of_free_slots: Option<Root>,
}

pub(super) struct Graph<'a> {
    facts: Facts<'a>,
    /// Those that may have locks, the ones that rest first.
    in_transactions: Vec<(&'a HoldView, &'a Statement)>,
    clusters: HashMap<Root, Cluster<'a>>,
}

impl<'a> Graph<'a> {
    fn new(facts: Facts<'a>) -> Self {
        let all =
            facts.pool.holds.iter().filter_map(|hold| Some((hold, facts.pool.statement_of(hold)?)));
        let may_have_locks =
            |it: &Statement| it.in_transaction || it.running && access(it) == Access::LocksTable;
        let mut in_transactions: Vec<_> = all.filter(|(_, it)| may_have_locks(it)).collect();
        in_transactions.sort_by_key(|(_, statement)| statement.running);
        in_transactions.truncate(MAX_STEPS);
        Self { facts, in_transactions, clusters: HashMap::new() }
    }

    /// For these holds alone, by their own roots and those on the server.
    pub(super) fn of_holds(
        facts: Facts<'a>,
        holds: impl Iterator<Item = &'a HoldView>,
    ) -> Vec<Cluster<'a>> {
        let mut graph = Self::new(facts);
        if facts.around.server.has_inspector {
            // No guess should take the place of the server's answer.
            graph.in_transactions.clear();
        }
        holds.for_each(|hold| graph.add_hold(hold, |_| None));
        graph.into_clusters()
    }

    /// For a caller that has `waited`. `blocks` are the holders that wait in this same pool.
    pub(super) fn tally(
        facts: Facts<'a>,
        waited: Duration,
        lines: &[Line],
        blocks: &[Block<'a>],
    ) -> Tally<'a> {
        let (pool, mut graph, mut tally) = (facts.pool, Self::new(facts), Tally::default());
        let Counts { max, total, idle, waiting, connecting, validating, untracked, .. } =
            pool.counts;
        let room = max.map_or(1, |max| max.saturating_sub(total));
        let free = if pool.gate.is_some() { 0 } else { idle + room };
        let of_pool = graph.root_of_the_whole();
        let stuck_from = (waited / 2).min(facts.thresholds.stuck_slot).max(tuning::SHORTEST_STUCK);
        let stuck = slots::stuck(pool, stuck_from, tuning::NOTICEABLE_HOLD.min(stuck_from));
        let mut rest_of_stuck = stuck.iter().peekable();
        for slot in &pool.transit {
            let is_stuck = rest_of_stuck.next_if(|it| std::ptr::eq(**it, slot)).is_some();
            if slot.phase == Phase::Untracked {
                continue;
            }
            let root = match &of_pool {
                Some(Root::FailingConnect) if slot.phase != Phase::Connecting => None,
                Some(Root::LostRuntime) if !is_stuck && !pool.has_room() => None,
                root => root.clone(),
            };
            match root.or(is_stuck.then_some(Root::Transit(slot.phase))) {
                Some(root) => graph.cluster(root, 1).transit.push(slot),
                None => tally.turning_over += 1,
            }
        }
        // Any slot that a caller took would go the way of those that are being made ready.
        let being_readied =
            stuck.iter().find(|it| matches!(it.phase, Phase::Connecting | Phase::Validating));
        tally.of_free_slots = of_pool
            .or_else(|| runtime::unpolled_waiter(pool).map(|_| Root::UnpolledAcquire))
            .or(being_readied.map(|slot| Root::Transit(slot.phase)));
        match tally.of_free_slots.clone().filter(|_| free > 0) {
            Some(root) => _ = graph.cluster(root, free),
            None => tally.turning_over += free,
        }
        tally.turning_over += untracked;

        // Holders keep nobody waiting while there is a slot for every waiter.
        let spare = if pool.gate.is_some() { 0 } else { free + connecting + validating };
        let are_needed = spare == 0 || waiting > spare || slots::is_at_servers_limit(pool);
        let nested: HashMap<_, _> =
            blocks.iter().map(|block| (block.hold.id, Root::SecondAcquire)).collect();
        let outside = |hold: &HoldView| {
            runtime::holds_up(&facts, hold)
                .then_some(Root::BlockedRuntime)
                .or(nested.get(&hold.id).cloned())
        };
        let usual: HashMap<_, _> = lines.iter().map(|line| (&line.site, line.usual)).collect();
        for hold in pool.holds.iter().filter(|_| are_needed) {
            let long_from = long_from(usual.get(&facts.site(hold)).copied().unwrap_or_default());
            let is_stalled = hold.age >= long_from.min(waited.max(tuning::LONG_HOLD))
                || hold.is_overdue(facts.lookup)
                || pool.doings.get(&hold.id).is_some_and(|it| it.unawaited_for.is_some())
                || matches!(sessions::of_statement(&facts, hold), Some(Fate::Blocked(_)))
                || graph.is_behind_unanswered(hold);
            if hold.limit(facts.lookup).is_none() {
                tally.long_lived.push(hold);
            } else if is_stalled || outside(hold).is_some() {
                graph.add_hold(hold, outside);
            } else {
                tally.turning_over += 1;
            }
        }
        tally.stalled = graph.into_clusters();
        tally
    }

    /// What keeps any slot from becoming ready.
    fn root_of_the_whole(&self) -> Option<Root> {
        let Facts { pool, around, .. } = self.facts;
        let is_blocked =
            around.blocked_runtime.as_ref().is_some_and(|it| it.1.severity > Severity::Info);
        let roots = [
            (is_blocked, Root::BlockedRuntime),
            (slots::connect_failing(&self.facts).is_some(), Root::FailingConnect),
            (around.failing_checks.is_some(), Root::FailingChecks),
            (
                around.runtime_gone.is_some()
                    && pool.counts.held < pool.counts.max.unwrap_or(usize::MAX),
                Root::LostRuntime,
            ),
        ];
        roots.into_iter().find_map(|(holds, root)| holds.then_some(root))
    }

    fn cluster(&mut self, root: Root, more_slots: usize) -> &mut Cluster<'a> {
        let (holds, transit, blocked) = Default::default();
        let new =
            Cluster { root: root.clone(), slots: 0, holds, transit, blocked, is_inferred: false };
        let cluster = self.clusters.entry(root).or_insert(new);
        cluster.slots += more_slots;
        cluster
    }

    fn into_clusters(self) -> Vec<Cluster<'a>> {
        let mut clusters: Vec<_> = self.clusters.into_values().collect();
        clusters.sort_by_cached_key(|it| {
            Reverse((it.slots, it.root.rank(), it.holds.first().map(|hold| hold.age)))
        });
        clusters
    }

    /// `outside` gives a root that has nothing to do with the server.
    fn add_hold(&mut self, hold: &'a HoldView, outside: impl Fn(&HoldView) -> Option<Root>) {
        let (mut last, mut is_any_inferred) = (hold, false);
        for step in 0.. {
            match outside(last).map_or_else(|| self.edge(last), Edge::To) {
                Edge::Behind { holder, is_inferred } if step < MAX_STEPS => {
                    (last, is_any_inferred) = (holder, is_any_inferred || is_inferred);
                }
                edge => {
                    let root = if let Edge::To(root) = edge {
                        root
                    } else {
                        Root::Line(self.facts.site(last))
                    };
                    let cluster = self.cluster(root, 1);
                    cluster.is_inferred |= is_any_inferred;
                    return if last.id == hold.id {
                        cluster.holds.push(hold)
                    } else {
                        cluster.blocked.push((hold, last))
                    };
                }
            }
        }
    }

    fn edge(&self, hold: &'a HoldView) -> Edge<'a> {
        let facts = &self.facts;
        let own = || Edge::To(Root::Line(facts.site(hold)));
        let inferred = || self.likely_lock_holder(hold);
        match sessions::of_statement(facts, hold) {
            Some(Fate::Mute(_)) if self.is_polled(hold) => Edge::To(Root::MuteLink),
            _ if self.is_behind_unanswered(hold) => Edge::To(Root::Unanswered),
            Some(Fate::Mute(_) | Fate::Running(_)) => own(),
            None => {
                inferred().map_or_else(own, |holder| Edge::Behind { holder, is_inferred: true })
            }
            Some(Fate::Blocked(view)) => {
                let answer = facts.around.server.answer.as_deref();
                let root =
                    answer.and_then(|it| Some(it.sessions.blockers(view.session).last()?.session));
                let origin = answer.zip(root).and_then(|(answer, root)| answer.ours.get(&root));
                let is_it = |other: &&HoldView| {
                    other.session == root && Some(&other.origin()) == origin && other.id != hold.id
                };
                let seen = facts.pool.holds.iter().find(is_it);
                // Where the lock goes from one holder to the next, the server's answer is soon out of date.
                let is_blocked = |it: &&HoldView| {
                    matches!(sessions::of_statement(facts, it), Some(Fate::Blocked(_)))
                };
                let is_foreign = root.is_some() && origin.is_none();
                match seen
                    .filter(|it| !is_blocked(it))
                    .or_else(|| inferred().filter(|_| !is_foreign))
                {
                    Some(holder) => Edge::Behind { holder, is_inferred: root.is_none() },
                    None => Edge::To(Root::Session(root)),
                }
            }
        }
    }

    /// If not, its answer may have come and lie unread.
    fn is_polled(&self, hold: &HoldView) -> bool {
        let (_, unparked) = parked::whereabouts(self.facts.pool, hold, self.facts.lookup);
        let is_neglected = matches!(unparked, Some(Unparked::SetAside | Unparked::Busy))
            || self.facts.around.blocked_runtime.is_some();
        hold.caller.acquire == AcquireKind::Blocking || !is_neglected
    }

    fn is_behind_unanswered(&self, hold: &HoldView) -> bool {
        let (Some(earlier), Some(own)) =
            (self.facts.pool.unanswered.get(&hold.slot), self.facts.running(hold))
        else {
            return false;
        };
        let answer = self.facts.around.server.answer.as_deref();
        let since_asked =
            answer.map_or(Duration::ZERO, |it| self.facts.pool.time.since(it.answered));
        let on_server = sessions::of_own_statement(&self.facts, hold).and_then(Fate::view);
        match on_server.map(|view| Duration::from_millis(view.since_ms) + since_asked) {
            _ if earlier.has_unread_rows => false,
            Some(age) => age > age_of(own) + tuning::CLOCK_SLACK,
            None => {
                age_of(own) >= tuning::NOTICEABLE_HOLD
                    && earlier.age < age_of(own) + tuning::RECENTLY_USED
            }
        }
    }

    /// By their statements: a holder that rests in a transaction which may have written, or an older one from another line.
    fn likely_lock_holder(&self, hold: &HoldView) -> Option<&'a HoldView> {
        let needs = access(self.facts.running(hold).filter(|it| is_much_of(hold, it))?);
        let may_block = |(other, last): &&(&HoldView, &Statement)| {
            let has = access(last);
            let is_ahead = match self.facts.site(other) == self.facts.site(hold) {
                true => !last.running && has >= Access::Locks && is_much_of(other, last),
                false => other.age > hold.age,
            };
            let conflicts = has == Access::LocksTable
                || needs == Access::LocksTable
                || needs == Access::Locks && has != Access::Reads;
            is_ahead && conflicts
        };
        self.in_transactions.iter().find(may_block).map(|(holder, _)| *holder)
    }
}

impl Root {
    /// Its place among the kinds of root.
    pub(super) fn rank(&self) -> Self {
        match self {
            Self::Line(_) => Self::Line(Site::default()),
            other => other.clone(),
        }
    }
}

fn access(statement: &Statement) -> Access {
    Access::of(&statement.text)
}

/// The holders that surely wait for a second connection of their own pool.
pub(super) fn second_acquires<'a>(facts: &Facts<'a>) -> Vec<Block<'a>> {
    let mut blocks = blocks::within(facts.pool, facts.lookup);
    blocks.retain(|block| !block.is_weak);
    blocks
}
