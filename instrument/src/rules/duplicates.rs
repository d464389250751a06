//! `duplicate-pools`: one line that builds a pool for each worker or request.

use std::{collections::HashMap, hash::Hash};

use super::problem::Problem;
use crate::{
    ledger::view::{Identity, PoolView},
    model::Kind,
    stack::Lookup,
};

const TOO_MANY: usize = 12;

/// Each problem comes with the index of the oldest of its pools.
pub(crate) fn duplicate_pools(pools: &[&PoolView], lookup: Lookup) -> Vec<(usize, Problem)> {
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
    groups.into_values().filter(|group| group.len() >= TOO_MANY).collect()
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
        assert!(duplicate_pools(&[&one; 11], LOOKUP).is_empty());
        let evidence = &duplicate_pools(&[&one; 12], LOOKUP)[0].1.evidence;
        assert_eq!((evidence.pools, evidence.capacity), (Some(12), Some(120)));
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
            duplicate_pools(&pools.each_ref(), LOOKUP).len()
        };
        assert_eq!(on_twelve_threads((2, "run_test", "/rustc/1/library/test/src/lib.rs", 9)), 0);
        assert_eq!(on_twelve_threads((2, "shop::worker", "src/main.rs", 9)), 1);
    }
}
