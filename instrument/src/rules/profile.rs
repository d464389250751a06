//! Where slot time goes while callers wait: a sample of the holders in each round, the latest weighing most.

use std::collections::{HashMap, HashSet};

use super::{parked, tuning};
use crate::{
    ledger::view::{HoldView, PoolView},
    model::{Evidence, Site},
    stack::Lookup,
};

/// Of the oldest holders, in each round.
const MAX_SAMPLED: usize = 64;
const NEGLIGIBLE: f64 = 0.01;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Activity {
    Statement(String),
    /// At an await on anything but the database.
    Await(Site),
}

/// The holds that were seen at one activity.
pub(super) struct Samples {
    pub(super) weight: f64,
    /// The latest, and what it was doing.
    pub(super) hold: HoldView,
    pub(super) doing: Evidence,
}

#[derive(Default)]
pub(super) struct Profile {
    /// By the checkout's line.
    samples: HashMap<(Site, Activity), Samples>,
    /// The lines at which callers have had to wait.
    pub(super) waiters: HashSet<Site>,
}

impl Profile {
    pub(super) fn sample(&mut self, pool: &PoolView, lookup: Lookup) {
        self.samples.retain(|_, samples| {
            samples.weight *= tuning::DECAY;
            samples.weight > NEGLIGIBLE
        });
        // The oldest come last, as they say the most.
        for &hold in pool.holds.iter().take(MAX_SAMPLED).rev() {
            let doing = parked::doing(pool, &hold, lookup);
            let awaits =
                doing.parked.first().filter(|it| it.on != parked::Awaited::Database.in_words());
            let activity = match (&doing.statement, awaits) {
                (Some(statement), _) if statement.running => {
                    Activity::Statement(statement.text.clone())
                }
                (_, Some(parked)) => Activity::Await(parked.site.clone()),
                _ => continue,
            };
            let key = (hold.origin().site(lookup), activity);
            let weight = self.samples.get(&key).map_or(0.0, |it| it.weight) + 1.0;
            self.samples.insert(key, Samples { weight, hold, doing });
        }
        // Without symbols, one line may go by two names.
        if lookup != Lookup::KnownOnly {
            let stacks: HashSet<_> = pool.waits.iter().map(|wait| wait.origin).collect();
            self.waiters.extend(stacks.into_iter().map(|origin| origin.site(lookup)));
        }
    }

    /// What the holders from `line` do most, of that which `is_wanted`, and its share of all that they do.
    pub(super) fn most(
        &self,
        line: &Site,
        is_wanted: impl Fn(&Activity) -> bool,
    ) -> Option<(&Samples, f64)> {
        let all = || self.samples.iter().filter(|((site, _), _)| site == line);
        let wanted = all().filter(|((_, activity), _)| is_wanted(activity)).map(|(_, it)| it);
        let most = wanted.max_by(|a, b| a.weight.total_cmp(&b.weight))?;
        Some((most, most.weight / all().map(|(_, it)| it.weight).sum::<f64>()))
    }
}
