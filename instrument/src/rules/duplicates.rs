//! `duplicate-pools`: one line that builds a pool for each worker or request, or whose pools pile up.

use std::{collections::HashMap, hash::Hash};

use super::{problem::Problem, slots, tuning};
use crate::{
    ledger::view::{Identity, PoolView},
    model::{Kind, Severity},
    process::Descriptors,
    stack::Lookup,
};

/// Each problem comes with the index of the oldest of its pools.
pub(crate) fn duplicate_pools(
    pools: &[&PoolView],
    descriptors: impl FnOnce() -> Option<Descriptors>,
    lookup: Lookup,
) -> Vec<(usize, Problem)> {
    if pools.len() < tuning::TOO_MANY_POOLS {
        return Vec::new();
    }
    let mut problems = for_one_target(pools, lookup);
    for (oldest, mut pile) in piled_up(pools, descriptors(), lookup) {
        if let Some(index) = problems.iter().position(|(other, _)| *other == oldest) {
            // One address may stand for many logins, whose pools cannot be shared.
            let (_, duplicates) = problems.swap_remove(index);
            pile.advice = format!("{}; if they must differ, {}", duplicates.advice, pile.advice);
            (pile.severity, pile.evidence) = (Severity::Critical, duplicates.evidence);
        }
        problems.push((oldest, pile));
    }
    problems
}

/// Pools for many targets are fine, until their connections use up what the process or the server has.
fn piled_up(
    pools: &[&PoolView],
    descriptors: Option<Descriptors>,
    lookup: Lookup,
) -> Vec<(usize, Problem)> {
    let beyond = |share: f64| descriptors.filter(|it| it.used as f64 >= it.limit as f64 * share);
    let is_refused =
        |crowd: &[usize]| crowd.iter().any(|&index| slots::is_at_servers_limit(pools[index]));
    let mut lines =
        crowds(pools, (0..pools.len()).collect(), |pool| pool.identity.built_at.location);
    lines.retain(|crowd| beyond(tuning::DESCRIPTORS_WATCHED).is_some() || is_refused(crowd));
    let lines = lines
        .into_iter()
        .flat_map(|crowd| crowds(pools, crowd, |pool| pool.identity.built_at.site(lookup)));
    let judge = |crowd: Vec<usize>| {
        let counts = || crowd.iter().map(|&index| pools[index].counts);
        let (open, idle) = (
            counts().map(|it| it.total - it.connecting).sum::<usize>(),
            counts().map(|it| it.idle).sum::<usize>(),
        );
        let short = beyond(tuning::DESCRIPTORS_SHORT)
            .filter(|it| open * tuning::DESCRIPTORS_EACH >= it.used);
        let what = match short {
            Some(Descriptors { used, limit }) => {
                format!("about {used} of the process's {limit} file descriptors are in use")
            }
            None => is_refused(&crowd).then(|| "the server takes no more".to_owned())?,
        };
        let built_at =
            Some(pools[crowd[0]].identity.built_at).filter(|it| !it.is_ignored_by_line(lookup))?;
        let message = format!(
            "one line has built {} live pools, which keep {open} connections open, {idle} of them idle, and {what}",
            crowd.len()
        );
        let advice = "close each pool when its target is no longer needed, or keep only the most recently used; \
            give them a minimum size of 0 and a short idle timeout";
        let mut problem = Problem::new(Kind::DuplicatePools, built_at, message, advice);
        problem.evidence.pools = Some(crowd.len());
        Some((crowd[0], problem))
    };
    lines.filter_map(judge).collect()
}

fn for_one_target(pools: &[&PoolView], lookup: Lookup) -> Vec<(usize, Problem)> {
    // Cheap first, so that a few pools never load symbols.
    let all = (0..pools.len()).collect();
    let by_location = crowds(pools, all, |pool| {
        // Where a name is taken, a number is added.
        let name = pool.name.rsplit_once('#').map_or(&*pool.name, |(name, _)| name).trim_end();
        (pool.identity.built_at.location, pool.identity.target.get().cloned(), name.to_owned())
    });
    let by_site = by_location.into_iter().flat_map(|crowd| {
        crowds(pools, crowd, |PoolView { identity: pool, .. }| {
            (pool.built_at.site(lookup), is_in_a_test(pool, lookup).then_some(pool.built_by))
        })
    });
    let by_site =
        by_site.filter(|crowd| !pools[crowd[0]].identity.built_at.is_ignored_by_line(lookup));
    by_site.map(|crowd| (crowd[0], describe(pools, &crowd))).collect()
}

fn crowds<K: Eq + Hash>(
    pools: &[&PoolView],
    among: Vec<usize>,
    key: impl Fn(&PoolView) -> K,
) -> Vec<Vec<usize>> {
    let mut groups: HashMap<K, Vec<usize>> = HashMap::new();
    for index in among {
        groups.entry(key(pools[index])).or_default().push(index);
    }
    groups.into_values().filter(|group| group.len() >= tuning::TOO_MANY_POOLS).collect()
}

/// Tests that run side by side may each have a pool. The harness gives each test a thread.
fn is_in_a_test(pool: &Identity, lookup: Lookup) -> bool {
    let calls = pool.built_at.symbols(lookup).map_or(&[][..], |symbols| &symbols.calls);
    calls.iter().any(|call| {
        call.frame.file.starts_with("test/src/") || call.frame.function.starts_with("test::")
    })
}

fn describe(pools: &[&PoolView], crowd: &[usize]) -> Problem {
    let identity = &pools[crowd[0]].identity;
    let mut maximums = crowd.iter().map(|&index| pools[index].counts.max);
    let capacity = maximums.try_fold(0, |sum: usize, max| Some(sum.saturating_add(max?)));
    let message = format!(
        "one line has built {} live pools{}, which together may open {} connections",
        crowd.len(),
        identity.target.get().map(|target| format!(" for {target}")).unwrap_or_default(),
        capacity.map_or("any number of".to_owned(), |capacity| capacity.to_string()),
    );
    let advice =
        "build the pool once, at start-up, and clone its handle for each worker or request";
    let mut problem = Problem::new(Kind::DuplicatePools, identity.built_at, message, advice);
    (problem.evidence.pools, problem.evidence.capacity) = (Some(crowd.len()), capacity);
    let is_unused = |&index: &usize| pools[index].counts.total == 0;
    let may_differ = identity.target_may_differ
        && identity.target.get().is_none()
        && crowd.iter().all(is_unused);
    if may_differ { problem.only_suspected() } else { problem }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::{super::fixtures::*, *};
    use crate::stack::Origin;

    #[test]
    fn the_twelfth_pool_from_one_line_is_one_too_many() {
        let one = pool(10, &[], &[]);
        assert!(duplicate_pools(&[&one; 11], || None, LOOKUP).is_empty());
        let evidence = &duplicate_pools(&[&one; 12], || None, LOOKUP)[0].1.evidence;
        assert_eq!((evidence.pools, evidence.capacity), (Some(12), Some(120)));
    }

    #[test]
    fn pools_for_many_targets_are_a_finding_once_their_connections_use_up_the_descriptors() {
        let one = pool(10, &[], &[]);
        let found = |open, used| {
            let counts = crate::model::Counts { total: open, idle: open, ..one.counts };
            let tenant = |n: u32| PoolView { name: n.to_string().into(), counts, ..one.clone() };
            let pools: Vec<_> = (0..20).map(tenant).collect();
            let descriptors = || Some(Descriptors { used, limit: 200 });
            duplicate_pools(&Vec::from_iter(&pools), descriptors, LOOKUP).len()
        };
        assert_eq!([found(5, 110), found(7, 150), found(1, 190)], [0, 1, 0]);
    }

    #[test]
    fn pools_for_one_target_are_reported_anew_once_they_use_up_the_descriptors() {
        let mut one = pool(10, &[], &[]);
        one.counts.total = 8;
        let descriptors = || Some(Descriptors { used: 170, limit: 200 });
        let [(_, found)] = &duplicate_pools(&[&one; 20], descriptors, LOOKUP)[..] else { panic!() };
        assert!(
            found.message.contains("descriptors") && found.advice.contains("build the pool once")
        );
        assert_eq!(found.severity, Severity::Critical);
    }

    #[test]
    fn tests_that_run_side_by_side_may_each_have_a_pool() {
        let on_twelve_threads = |outermost| {
            let built_at = Origin::made_up(&[(1, "shop::open", "src/shop.rs", 3), outermost]);
            let pools = [(); 12].map(|()| {
                let built = std::thread::spawn(|| pool(10, &[], &[])).join().unwrap();
                let identity = Identity { built_at, ..Arc::into_inner(built.identity).unwrap() };
                PoolView { identity: identity.into(), ..built }
            });
            duplicate_pools(&pools.each_ref(), || None, LOOKUP).len()
        };
        assert_eq!(on_twelve_threads((2, "run_test", "/rustc/1/library/test/src/lib.rs", 9)), 0);
        assert_eq!(on_twelve_threads((2, "shop::worker", "src/main.rs", 9)), 1);
    }
}
