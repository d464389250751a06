//! Why a pool is dry although its slots turn over. A larger one is advised only where it would help.

use std::time::Duration;

use super::{
    advice,
    explanation::Basis,
    facts::{Facts, Line, long_from},
    groups,
    problem::Problem,
    profile::{Activity, Samples},
    sessions::{self, Fate},
    tuning,
};
use crate::{
    ledger::{
        traffic::Holds,
        view::{HoldView, TransitView},
    },
    model::{Kind, Phase},
    stack::Origin,
    text::{duration, plural},
};

/// The line with the most connections, else the oldest waiter's, else the pool's own.
pub(super) fn main_holder(&Facts { pool, lookup, .. }: &Facts) -> Origin {
    let holder = groups::by_site(&pool.holds, lookup).first().map(|(_, holds)| holds[0].origin());
    holder.or(pool.waits.first().map(|wait| wait.origin)).unwrap_or(pool.identity.built_at)
}

/// The holds that have ended lately.
struct Load<'a> {
    facts: &'a Facts<'a>,
    capacity: usize,
    all: Holds,
    /// The one with the most slot time.
    line: &'a Line,
    origin: Origin,
    /// Arrivals a second, and the slots that they need.
    rate: f64,
    needed: usize,
}

/// `long_lived` slots take no part.
pub(super) fn explain(
    facts: &Facts,
    lines: &[Line],
    waited: Duration,
    long_lived: usize,
) -> Option<(Problem, Basis)> {
    let (pool, counts) = (facts.pool, facts.pool.counts);
    let capacity = pool.capacity().filter(|_| counts.untracked == 0 && counts.waiting > 0)?;
    if pool.since_last_return >= waited / 2
        && let Some(overrun) = overrun(facts, lines, waited)
    {
        return Some(overrun);
    }
    let in_use = counts.held + counts.returning;
    // A caller with a slot that is not ready yet counts as waiting already. One alone keeps a pool busy too.
    let is_full = in_use + counts.waiting > capacity
        && (counts.total - counts.idle) * 2 >= capacity
        && (waited >= tuning::AT_ONCE || counts.held > 0);
    let all = lines.iter().fold(Holds::default(), |sum, line| sum + line.recent);
    let rate = pool.demand.arrivals as f64 / pool.demand.window.as_secs_f64().max(0.001);
    let in_demand = rate * all.mean().unwrap_or_default().as_secs_f64();
    let needed = (in_demand * tuning::HEADROOM).ceil() as usize + long_lived;
    let line = lines.first().filter(|_| is_full && all.count > 0);
    let load = line.map(|line| {
        let origin = line.origin.unwrap_or_else(|| main_holder(facts));
        Load { facts, capacity, all, line, origin, rate, needed }
    });
    let (usable, demand) = (capacity.saturating_sub(long_lived).max(1), Basis::Demand { needed });
    if let Some(load) = load {
        let is_long = load.line.recent.typical() >= long_from(load.line.usual);
        // A backlog that is draining keeps the pool full too.
        let is_steady = all.count >= usable as u64 && in_demand * 2.0 >= usable as f64;
        match load.burst() {
            // Against what is usual, a slowdown shows for what it is, however the callers came.
            Some(burst) if !(is_long && load.line.usual.count > 0) => {
                return Some((burst, Basis::Burst));
            }
            _ if is_long => return Some((load.slowed(), demand)),
            _ if is_steady => return Some((load.steady(), demand)),
            _ => {}
        }
    }
    overrun(facts, lines, waited)
        .or_else(|| Some((first_holders(facts).filter(|_| is_full)?, demand)))
}

impl Load<'_> {
    fn problem(
        &self,
        kind: Kind,
        message: String,
        advice: String,
        doing: Option<&Samples>,
    ) -> Problem {
        let mut problem =
            Problem::new(kind, doing.map_or(self.origin, |it| it.hold.origin()), message, advice);
        problem.evidence = doing.map(|it| it.doing.clone()).unwrap_or_default();
        problem.evidence.mean_hold_ms = self.all.mean().map(|mean| mean.as_secs_f64() * 1e3);
        problem
    }

    fn mean(holds: Holds) -> String {
        duration(holds.mean().unwrap_or_default())
    }

    /// Whether most of the line's time goes on something other than statements, and the await that takes most.
    fn elsewhere(&self) -> Option<Option<&Samples>> {
        let Holds { slot_ns, database_ns, .. } = self.line.recent;
        let awaited =
            self.facts.around.profile.most(&self.line.site, |it| matches!(it, Activity::Await(_)));
        let is_so = match database_ns {
            0 => awaited.is_some_and(|(_, share)| share > 0.5),
            _ => database_ns * 2 < slot_ns,
        };
        is_so.then_some(awaited.map(|(samples, _)| samples))
    }

    /// The statement that has most of the line's time, and whether it has nearly all.
    fn statement(&self) -> Option<(&Samples, bool)> {
        let most = self
            .facts
            .around
            .profile
            .most(&self.line.site, |it| matches!(it, Activity::Statement(_)));
        most.filter(|_| self.elsewhere().is_none())
            .map(|(samples, share)| (samples, share >= tuning::MOST))
    }

    /// Most callers asked at about the same time, much faster than they are served and than others have since.
    fn burst(&self) -> Option<Problem> {
        let (pool, max) = (self.facts.pool, self.capacity);
        let (oldest, middle) = (pool.longest_wait(), pool.waits.get(pool.waits.len() / 2)?);
        let per_second =
            |count: usize, time: Duration| count as f64 / time.as_secs_f64().max(0.001);
        let came = per_second(pool.waits.len() / 2, oldest.saturating_sub(middle.age));
        let served = per_second(self.all.count as usize, pool.demand.window);
        let since =
            per_second(pool.waits.iter().filter(|wait| wait.age < oldest / 3).count(), oldest / 3);
        if pool.waits.len() <= max
            || pool.since_last_return >= oldest / 2
            || came < served.max(since) * tuning::BURST_RATE
        {
            return None;
        }
        let same = self.statement().filter(|(_, has_all)| *has_all).map(|(samples, _)| samples);
        let message = format!(
            "a burst of callers asked at once{}, and {} still queue for {}, which each holds for {}",
            if same.is_some() { " to run the same statement" } else { "" },
            pool.waits.len(),
            plural(max, "connection"),
            Self::mean(self.all),
        );
        let mut advice = format!(
            "limit the concurrency to about {max} at a time, as with `buffer_unordered` or a semaphore, so that the \
             rest do not queue against the acquire timeout"
        );
        advice.extend(same.map(|_| format!("; {}", advice::SHARE_THE_RESULT)));
        Some(Problem {
            origin: middle.origin,
            ..self.problem(Kind::Undersized, message, advice, same)
        })
    }

    /// Holds do end, but late.
    fn slowed(&self) -> Problem {
        let Line { recent, usual, .. } = *self.line;
        let against = usual.mean().map(|mean| format!(", against {} before", duration(mean)));
        let message = format!(
            "connections from one line are held for about {} each{}",
            duration(recent.typical()),
            against.unwrap_or_default()
        );
        let doing = self.elsewhere().unwrap_or_else(|| Some(self.statement()?.0));
        let advice =
            doing.map_or(advice::SEE_HOLDERS.to_owned(), |Samples { hold, doing, .. }| {
                let holds = self.facts.pool.holds.iter().filter(|it| it.origin() == hold.origin());
                let mut doing = doing.clone();
                doing.server = holds
                    .clone()
                    .find_map(|it| sessions::of_statement(self.facts, it))
                    .and_then(Fate::view)
                    .cloned();
                // Its statement stands for the line's, however young it was when it was seen.
                let hold = HoldView { age: Duration::ZERO, ..*hold };
                advice::long_hold(self.facts, &hold, &doing, holds.filter_map(|it| it.session))
            });
        self.problem(Kind::LongHold, message, advice, doing)
    }

    fn steady(&self) -> Problem {
        let (Line { site, recent, usual, .. }, max) = (self.line, self.capacity);
        let (needed, statement) =
            (self.needed.max(max + 1), self.statement().map(|(samples, _)| samples));
        let each = |holds: &Holds| Duration::from_nanos(holds.database_ns / holds.count.max(1));
        let is_slowed = usual.count >= tuning::ENOUGH_HOLDS
            && each(recent) > each(usual) * tuning::SLOWED_BY_LOAD;
        let share = recent.slot_ns as f64 / self.all.slot_ns as f64;
        let others = self.facts.around.profile.waiters.iter().filter(|it| *it != site).count();
        let mut suggested_size = None;
        let (why, advice, doing) = match self.elsewhere() {
            Some(doing) => {
                let remedy = doing.map_or_else(
                    || "drop the connection before the work that does not need it".to_owned(),
                    |it| advice::for_its_own_code(&it.hold, &it.doing),
                );
                (", and most of that time is not spent in the database".to_owned(), format!("{remedy}; otherwise it would take a maximum of {needed}"), doing)
            }
            None if is_slowed => (
                format!(", and their statements have slowed from {} to {} under this load", duration(each(usual)), duration(each(recent))),
                "the server is the limit, so a larger pool will not help: make these statements cheaper or fewer, and see whether they wait for each other's locks".to_owned(),
                statement,
            ),
            None if share >= tuning::MOST && others > 0 => (
                format!(", and this line takes {:.0}% of that and crowds out {}", share * 100.0, plural(others, "other")),
                format!("limit this line's concurrency to under {max}, as with a semaphore, or give it a pool of its own"),
                statement,
            ),
            None => {
                suggested_size = Some(needed);
                (String::new(), format!("raise the maximum to {needed} if the server can take it, or shorten the holds at this line"), statement)
            }
        };
        let message = format!(
            "connections do come back, but {:.1} acquires a second that hold for {} each need more than {max}{why}",
            self.rate,
            Self::mean(self.all),
        );
        let mut problem = self.problem(Kind::Undersized, message, advice, doing);
        (problem.evidence.arrivals_per_second, problem.evidence.suggested_size) =
            (Some(self.rate), suggested_size);
        problem
    }
}

/// Too few holds have ended to say more than who has the connections.
fn first_holders(facts: &Facts) -> Option<Problem> {
    let (_, holds) = groups::by_site(&facts.pool.holds, facts.lookup).into_iter().next()?;
    let oldest = Some(holds[0])
        .filter(|it| it.age.min(facts.pool.since_last_return) >= tuning::NOTICEABLE_HOLD)?;
    let message = format!(
        "this line has had {} for up to {}",
        plural(holds.len(), "connection"),
        duration(oldest.age)
    );
    let mut problem = Problem::new(Kind::LongHold, oldest.origin(), message, "").with_hold(oldest);
    problem = problem.with_doing(facts.pool, oldest, facts.lookup);
    problem.advice = advice::long_hold(
        facts,
        oldest,
        &problem.evidence,
        holds.iter().filter_map(|it| it.session),
    );
    Some(problem)
}

/// A queue so long that callers give up just after their turn comes, while connecting or in a health check.
///
/// No slot then gets old, and nothing is held, so neither shows the cause. How the queue began does.
fn overrun(
    &Facts { pool, .. }: &Facts,
    lines: &[Line],
    waited: Duration,
) -> Option<(Problem, Basis)> {
    let is_cut_short = |slot: &&TransitView| {
        matches!(slot.phase, Phase::Connecting | Phase::Validating) && slot.age < waited / 2
    };
    let slots: Vec<_> = pool.transit.iter().filter(is_cut_short).collect();
    if slots.len() * 2 < pool.counts.total.max(1) || pool.wait_streak < waited + waited / 2 {
        return None;
    }
    let served_for = pool.wait_streak.saturating_sub(pool.since_last_return);
    if served_for < waited / 2 {
        let (doing, advice) = advice::stuck_slot(slots[0], pool.identity.target());
        let message = format!(
            "no caller has been served for {}: one after another gives up with its slot still {doing}",
            duration(pool.wait_streak - served_for)
        );
        let problem = Problem::new(Kind::StuckSlot, pool.identity.built_at, message, advice);
        return Some((problem, Basis::Stall { slots: slots.len(), root: None }));
    }
    let message = "more callers come than it can serve, and each gets its turn with too little time left to \
        connect or to check a connection";
    let advice = format!(
        "limit the concurrency to about {}, or shed load before the pool, as each such timeout may cost a \
         connection; a longer timeout only lengthens the queue",
        pool.capacity()?
    );
    let busiest = lines.first().and_then(|line| line.origin);
    let origin = busiest.or(pool.waits.first().map(|wait| wait.origin))?;
    Some((
        Problem::new(Kind::Undersized, origin, message.to_owned(), advice),
        Basis::Demand { needed: usize::MAX },
    ))
}
