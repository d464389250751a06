//! Sets a run beside an earlier one. Lines are matched by what they do, since a fix moves them.

use super::{
    model::{Change, Comparison, Entry, EntryChange, Line, LineChange, Pool, PoolChange, Report},
    usage::Usage,
};

impl<T> Change<Option<T>> {
    pub(super) fn map<'a, U>(&'a self, of: impl Fn(&'a T) -> Option<U>) -> Change<Option<U>> {
        Change {
            before: self.before.as_ref().and_then(&of),
            after: self.after.as_ref().and_then(&of),
        }
    }

    fn latest(&self) -> Option<&T> {
        self.after.as_ref().or(self.before.as_ref())
    }
}

impl Report {
    pub(crate) fn against(mut self, before: &Self) -> Self {
        let is_only_one = before.pools.len() == 1 && self.pools.len() == 1;
        let pools = pair(
            Vec::from_iter(&before.pools),
            Vec::from_iter(&self.pools),
            &[&|a, b| a.name == b.name, &|a, b| {
                is_only_one || a.target.is_some() && a.target == b.target
            }],
        );
        self.against = Some(Comparison {
            outages: Change { before: before.outages.len(), after: self.outages.len() },
            hazards: Change { before: before.hazards.len(), after: self.hazards.len() },
            pools: pools.iter().map(of_pools).collect(),
        });
        self
    }
}

type Pair<'a, T> = Change<Option<&'a T>>;
type Test<'a, T> = &'a dyn Fn(&T, &T) -> bool;

/// Tries each of `tests` in turn, the surest first, on those that have no partner yet.
fn pair<'a, T>(
    before: Vec<&'a T>,
    mut after: Vec<&'a T>,
    tests: &[Test<'_, T>],
) -> Vec<Pair<'a, T>> {
    let mut pairs: Vec<_> =
        before.into_iter().map(|it| Change { before: Some(it), after: None }).collect();
    for is_same in tests {
        for pair in pairs.iter_mut().filter(|pair| pair.after.is_none()) {
            let partner =
                after.iter().position(|it| pair.before.is_some_and(|before| is_same(before, it)));
            pair.after = partner.map(|index| after.remove(index));
        }
    }
    pairs.extend(after.into_iter().map(|it| Change { before: None, after: Some(it) }));
    pairs
}

fn of_pools(pools: &Pair<'_, Pool>) -> PoolChange {
    let Change { before, after } = pools.map(|pool| Some(Vec::from_iter(&pool.entries)));
    let name = |entry: &Entry| entry.entry.rsplit("::").next().map(str::to_owned);
    let entries = pair(
        before.unwrap_or_default(),
        after.unwrap_or_default(),
        &[&|a, b| a.entry == b.entry, &|a, b| {
            name(a) == name(b) && run_the_same(&a.usage, &b.usage)
        }],
    );
    PoolChange {
        name: pools.latest().map(|pool| pool.name.clone()).unwrap_or_default(),
        seconds: pools.map(|pool| Some(pool.seconds)),
        gave_up: pools.map(|pool| Some(pool.gave_up())),
        size_needed: pools.map(|pool| pool.sizing.as_ref()?.size),
        usage: pools.map(|pool| Some(pool.usage.clone())),
        entries: entries.iter().map(of_entries).collect(),
    }
}

fn of_entries(entries: &Pair<'_, Entry>) -> EntryChange {
    // In the order of the source, which pairs the first line of a function with its first.
    let Change { before, after } = entries.map(|entry| {
        let mut lines = Vec::from_iter(&entry.lines);
        lines.sort_by_key(|line| &line.site);
        Some(lines)
    });
    let in_one_function =
        |a: &Line, b: &Line| a.function == b.function && a.site.file == b.site.file;
    let lines = pair(
        before.unwrap_or_default(),
        after.unwrap_or_default(),
        &[
            &|a, b| in_one_function(a, b) && run_the_same(&a.usage, &b.usage),
            &in_one_function,
            &|a, b| {
                run_the_same(&a.usage, &b.usage) || a.function.is_some() && a.function == b.function
            },
        ],
    );
    let of_lines = |lines: &Pair<'_, Line>| LineChange {
        site: lines.map(|line| Some(line.site.clone())),
        usage: lines.map(|line| Some(line.usage.clone())),
    };
    EntryChange {
        entry: entries.latest().map(|it| it.entry.clone()).unwrap_or_default(),
        usage: entries.map(|entry| Some(entry.usage.clone())),
        lines: lines.iter().map(of_lines).collect(),
    }
}

fn run_the_same(a: &Usage, b: &Usage) -> bool {
    !a.statements.is_empty() && a.statements.keys().eq(b.statements.keys())
}
