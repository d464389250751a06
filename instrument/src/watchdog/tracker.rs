//! Groups problems and decides when each is reported: at once, at growing intervals, and at its end.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use super::recent;
use crate::{
    clock::{Moment, millis},
    model::{Evidence, Finding, Kind, Severity, Site, Status, policy::Pacing},
    rules::Problem,
    stack::Lookup,
    text::duration,
};

const MAX_GROUPS: usize = 4_096;
const FIRST_REPEAT: Duration = Duration::from_secs(10);
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(3_600);
/// How long something that happened counts as active.
const RECENT: Duration = Duration::from_secs(30);
/// A group that was quiet for this long starts its intervals again.
const CALM: Duration = Duration::from_secs(600);

#[derive(PartialEq, Eq, Hash)]
struct Key {
    pool: Arc<str>,
    kind: Kind,
    severity: Severity,
    /// Both are `None` for a condition of the whole pool, whose cause and blamed line may vary.
    cause: Option<Kind>,
    site: Option<Site>,
    /// One line can have several hazards.
    other_lines: Vec<Site>,
}

/// `P` is whatever the caller needs of a pool to deliver a finding.
struct Group<P> {
    id: u64,
    /// Kept only while a report may be due, so that a dropped pool is freed.
    pool: Option<P>,
    problem: Problem,
    count: u64,
    reported_count: u64,
    /// When its current episode began.
    began: Option<Moment>,
    last_seen: Moment,
    /// Whether the current episode has been reported, and so needs closing.
    is_open: bool,
    /// The longest hold of the episode that has come back.
    returned: Option<Problem>,
    repeats: Backoff,
    /// Paces the episodes of a condition that flaps.
    episodes: Backoff,
}

#[derive(Clone, Copy)]
struct Backoff {
    due: Moment,
    interval: Duration,
}

impl Backoff {
    fn due_now(interval: Duration) -> Self {
        Self { due: Moment::default(), interval }
    }

    fn postpone(&mut self, now: Moment) {
        self.due = now.plus(self.interval);
        self.interval = self.interval.saturating_mul(2).min(LONGEST_INTERVAL);
    }
}

pub(super) struct Tracker<P> {
    groups: HashMap<Key, Group<P>>,
    last_id: u64,
    /// The last round in which it looked for room. Each problem of a round would find the same.
    last_sweep: Option<Moment>,
}

impl<P> Default for Tracker<P> {
    fn default() -> Self {
        Self { groups: HashMap::new(), last_id: 0, last_sweep: None }
    }
}

/// Whether it is a condition with an end, rather than something that happens.
fn lasts(kind: Kind) -> bool {
    kind.closing_words().is_some()
}

fn key(pool: &Arc<str>, problem: &Problem, lookup: Lookup) -> Key {
    let Problem { kind, severity, cause, .. } = *problem;
    let is_of_a_line = !matches!(kind.policy().pacing, Pacing::PoolCondition(_));
    let (site, cause) =
        (is_of_a_line.then(|| problem.origin.site(lookup)), cause.filter(|_| is_of_a_line));
    Key {
        pool: pool.clone(),
        kind,
        severity,
        cause,
        site,
        other_lines: problem.evidence.hazard_lines(kind),
    }
}

impl<P: Clone> Tracker<P> {
    /// Gives how many new occurrences it counted.
    pub(super) fn note(
        &mut self,
        pool: &P,
        name: &Arc<str>,
        problem: Problem,
        now: Moment,
        lookup: Lookup,
    ) -> u64 {
        let key = key(name, &problem, lookup);
        if self.groups.len() >= MAX_GROUPS && !self.groups.contains_key(&key) {
            if self.last_sweep.replace(now) != Some(now) {
                self.groups.retain(|_, group| group.pool.is_some());
            }
            if self.groups.len() >= MAX_GROUPS {
                recent::count_dropped(problem.occurrences.unwrap_or(1));
                return 0;
            }
        }
        let group = self.groups.entry(key).or_insert_with(|| {
            self.last_id += 1;
            Group::new(self.last_id, problem.clone(), now)
        });
        if now.since(group.last_seen) > CALM {
            group.repeats = Backoff::due_now(FIRST_REPEAT);
            group.episodes = Backoff::due_now(SHORTEST_INTERVAL);
        }
        let counted = problem.occurrences.unwrap_or(0).max(u64::from(group.began.is_none()));
        group.count += counted;
        group.began.get_or_insert(now);
        (group.pool, group.problem, group.last_seen) = (Some(pool.clone()), problem, now);
        counted
    }

    /// A long hold came back: the closing report gives its total time.
    pub(super) fn note_return(&mut self, name: &Arc<str>, hold: Problem, lookup: Lookup) {
        let held = |hold: &Problem| hold.evidence.held_ms;
        if let Some(group) = self.groups.get_mut(&key(name, &hold, lookup))
            && group.returned.as_ref().is_none_or(|longest| held(longest) < held(&hold))
        {
            group.returned = Some(hold);
        }
    }

    /// Ends the round at `now`. Gives the reports that are due, each with a session to ask about.
    pub(super) fn conclude(
        &mut self,
        now: Moment,
        is_flush: bool,
        closing_words: impl Fn(&P, &Problem, Moment) -> &'static str,
        lookup: Lookup,
    ) -> Vec<(P, Finding, Option<i64>)> {
        let mut reports = Vec::new();
        let present =
            self.groups.iter().filter(|(key, group)| key.site.is_none() && group.last_seen == now);
        let present: HashSet<_> = present.map(|(key, _)| (key.pool.clone(), key.kind)).collect();
        for (key, group) in &mut self.groups {
            let Some(pool) = group.pool.clone() else { continue };
            let is_present = group.last_seen == now;
            if group.is_due(now, is_flush) {
                let session = group.problem.session.filter(|_| is_present);
                reports.push((pool.clone(), group.report(&key.pool, now, lookup), session));
            }
            if lasts(key.kind) && (!is_present || group.problem.is_over) {
                let end =
                    group.close(&key.pool, now, |it, seen| closing_words(&pool, it, seen), lookup);
                // It goes on under another severity.
                let goes_on = present.contains(&(key.pool.clone(), key.kind));
                reports.extend(end.filter(|_| !goes_on).map(|end| (pool, end, None)));
            }
            if !group.is_open && group.count == group.reported_count {
                group.pool = None;
            }
        }
        reports.sort_by_key(|(_, finding, _)| finding.id);
        reports
    }

    /// By id, the counts that have grown since their last report.
    pub(super) fn unreported_counts(&self) -> HashMap<u64, u64> {
        let grown = self.groups.values().filter(|group| group.count > group.reported_count);
        grown.map(|group| (group.id, group.count)).collect()
    }

    pub(super) fn active(&self, now: Moment) -> Vec<u64> {
        let is_active = |group: &&Group<P>| match lasts(group.problem.kind) {
            true => group.began.is_some(),
            false => now.since(group.last_seen) < RECENT,
        };
        let mut ids: Vec<_> =
            self.groups.values().filter(is_active).map(|group| group.id).collect();
        ids.sort_unstable();
        ids
    }
}

impl<P> Group<P> {
    fn new(id: u64, problem: Problem, now: Moment) -> Self {
        Self {
            id,
            pool: None,
            problem,
            count: 0,
            reported_count: 0,
            began: None,
            last_seen: now,
            is_open: false,
            returned: None,
            repeats: Backoff::due_now(FIRST_REPEAT),
            episodes: Backoff::due_now(SHORTEST_INTERVAL),
        }
    }

    fn is_due(&self, now: Moment, is_flush: bool) -> bool {
        let has_news = self.count > self.reported_count;
        match (lasts(self.problem.kind), self.is_open) {
            (true, true) => {
                self.last_seen == now && (now >= self.repeats.due || is_flush && has_news)
            }
            (true, false) => has_news && (now >= self.episodes.due || is_flush),
            (false, _) => has_news && (now >= self.repeats.due || is_flush),
        }
    }

    fn report(&mut self, pool: &str, now: Moment, lookup: Lookup) -> Finding {
        if lasts(self.problem.kind) && !self.is_open {
            self.is_open = true;
            self.episodes.postpone(now);
            // A hold is reported again at twice its threshold, four times, and so on.
            let threshold = self.problem.evidence.threshold_ms.map(Duration::from_millis);
            let own = threshold.filter(|_| self.problem.kind == Kind::LongHold);
            self.repeats.interval = own.unwrap_or(FIRST_REPEAT).max(SHORTEST_INTERVAL);
        }
        self.repeats.postpone(now);
        let status = if self.reported_count == 0 { Status::New } else { Status::Repeated };
        self.reported_count = self.count;
        Finding { id: self.id, status, count: self.count, ..self.problem.finding(pool, lookup) }
    }

    fn close(
        &mut self,
        pool: &str,
        now: Moment,
        closing_words: impl Fn(&Problem, Moment) -> &'static str,
        lookup: Lookup,
    ) -> Option<Finding> {
        let (began, returned) = (self.began.take(), self.returned.take());
        if !std::mem::take(&mut self.is_open) {
            return None;
        }
        let mut evidence = Evidence::default();
        let message = match returned.and_then(|hold| hold.evidence.held_ms) {
            Some(held_ms) => {
                evidence.held_ms = Some(held_ms);
                format!("the hold ended after {}", duration(Duration::from_millis(held_ms)))
            }
            None => {
                let last = &self.problem.evidence;
                let lasted = last.lasted_ms.or(last.held_ms).map(Duration::from_millis);
                let lasted = lasted.unwrap_or(now.since(began.unwrap_or(now)));
                evidence.lasted_ms = Some(millis(lasted));
                let words = closing_words(&self.problem, self.last_seen);
                format!("{words}, after {}", duration(lasted))
            }
        };
        self.reported_count = self.count;
        Some(Finding {
            id: self.id,
            status: Status::Ended,
            severity: Severity::Info,
            count: self.count,
            message,
            advice: String::new(),
            evidence,
            ..self.problem.finding(pool, lookup)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::fixtures::{LOOKUP, problem};

    /// Runs a round every 100 ms. Gives each report's second, status and count.
    fn reports(seconds: u64, at: impl Fn(u64) -> Option<Problem>) -> Vec<(u64, Status, u64)> {
        let (mut tracker, mut reports) = (Tracker::default(), Vec::new());
        for tick in 0..=seconds * 10 {
            let now = Moment((tick + 1) * 100_000_000);
            if let Some(problem) = at(tick) {
                tracker.note(&(), &"shop".into(), problem, now, LOOKUP);
            }
            let due =
                tracker.conclude(now, tick == seconds * 10, |_, _, _| "over", LOOKUP).into_iter();
            reports.extend(due.map(|(_, finding, _)| (tick / 10, finding.status, finding.count)));
        }
        reports
    }

    #[test]
    fn a_condition_is_reported_at_growing_intervals_and_closed() {
        use Status::*;
        let waiting = problem(Kind::Waiting);
        assert_eq!(
            reports(100, |tick| (tick < 900).then(|| waiting.clone())),
            [(0, New, 1), (10, Repeated, 1), (30, Repeated, 1), (70, Repeated, 1), (90, Ended, 1)]
        );
    }

    #[test]
    fn a_full_tracker_has_room_again_in_the_round_after_its_problems_have_ended() {
        let mut tracker = Tracker::default();
        let note = |tracker: &mut Tracker<()>, pool: usize, second: u64| {
            let (name, now) = (pool.to_string().into(), Moment(second * 1_000_000_000));
            tracker.note(&(), &name, problem(Kind::Waiting), now, LOOKUP)
        };
        let counted: u64 = (0..MAX_GROUPS + 2).map(|pool| note(&mut tracker, pool, 1)).sum();
        assert_eq!(counted, MAX_GROUPS as u64);
        for second in [1, 2] {
            tracker.conclude(Moment(second * 1_000_000_000), true, |_, _, _| "over", LOOKUP);
        }
        assert_eq!(note(&mut tracker, MAX_GROUPS, 3), 1);
    }

    #[test]
    fn a_storm_gives_a_handful_of_reports_and_the_true_count() {
        let timeout = Problem { occurrences: Some(100), ..problem(Kind::Timeout) };
        let reports = reports(100, |tick| (tick < 1_000).then(|| timeout.clone()));
        assert_eq!((reports.len(), reports[4].2), (5, 100_000));
    }

    #[test]
    fn a_condition_that_flaps_is_paced_and_each_episode_is_counted() {
        let waiting = problem(Kind::Waiting);
        let reports = reports(100, |tick| (tick % 4 == 0 && tick < 1_000).then(|| waiting.clone()));
        assert!(reports.len() <= 16, "{reports:?}");
        assert_eq!(reports.last(), Some(&(100, Status::Ended, 250)));
    }
}
