//! `held-across-wait`: a connection is kept while its holder awaits something other than its server.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
};

use super::{
    super::{
        advice,
        parked::{self, Awaited},
        problem::Problem,
        stacks::{is_fan_out, mentions, name},
    },
    own_work::{has_word, is_own_work},
    sequence::{self, Holder},
    times::AwaitTime,
};
use crate::{
    follow::{Leaf, Proof, Sequence, Tally, Waited},
    ledger::{session::Transaction, view::PoolView},
    model::{Kind, Parked, Site},
    stack::{Call, Lookup, is_web_framework},
};

/// Words in the names of clients that talk to their service through a task of their own.
const CLIENTS: &[&str] = &[
    "hyper", "reqwest", "h2", "tonic", "awc", "aws", "lettre", "lapin", "rdkafka", "nats",
    "mongodb", "redis", "fred", "sqlx", "postgres", "mysql",
];

/// One await of a holder's.
pub(super) struct Wait<'a> {
    waited: Waited,
    tally: &'a Tally,
    on: Awaited,
    /// Its own line first. Never empty.
    parked: Vec<Parked>,
}

impl<'a> Wait<'a> {
    /// `None` for the connection's own work, a deadline, or the wait of another future.
    pub(super) fn read(
        waited: Waited,
        tally: &'a Tally,
        connection: &str,
        lookup: Lookup,
    ) -> Option<Self> {
        let taken = waited.sequence.taken;
        let mut calls = sequence::calls(waited.sequence.then, lookup)?;
        let Holder::Function(depth) = sequence::holder(&waited.sequence, &calls, lookup)? else {
            // The application has no line for what happens between an extractor and its handler.
            let (on, stack) = (Awaited::Body, taken.frames(lookup));
            let parked =
                vec![Parked { site: taken.site(lookup), on: on.in_words().to_owned(), stack }];
            return (waited.leaf == Leaf::Body).then_some(Self { waited, tally, on, parked });
        };
        let innermost = calls.iter().rposition(Call::is_applications)?;
        let (beneath, within) = (&calls[innermost + 1..], &calls[depth + 1..]);
        let is_timed_only = matches!(waited.leaf, Leaf::Lock | Leaf::Pool);
        if !is_timed_only && is_own_work(connection, beneath, within) || is_part_of_another(beneath)
        {
            return None;
        }
        let on = awaited(waited.leaf, &calls, innermost)?;
        if matches!(on, Awaited::Timer | Awaited::Channel)
            && is_raced(&calls, depth)
            && !waited.was_sat_out
        {
            return None;
        }
        calls.truncate(innermost + 1);
        calls.reverse();
        let own = innermost - depth;
        let own = parked::wrapped(&calls, own, &taken.site(lookup)).unwrap_or(own);
        Some(Self { waited, tally, on, parked: parked::shown(&calls, own, on).collect() })
    }

    pub(super) fn time(&self) -> AwaitTime {
        let (taken, site) = (self.waited.sequence.taken, self.parked[0].site.clone());
        AwaitTime { taken, site, on: self.on, waited_ns: self.tally.waited_ns }
    }

    fn is_hazard(&self) -> bool {
        let session = self.waited.session;
        // A leader keeps its connection for the sake of that lock.
        let is_on_purpose = session.has_lock && session.transaction == Transaction::None;
        !is_on_purpose && !matches!(self.on, Awaited::Lock | Awaited::Pool | Awaited::File)
    }
}

/// Whether it lies beneath another leaf, as the pipe of a child process does.
fn is_part_of_another(beneath: &[Call]) -> bool {
    beneath
        .iter()
        .filter(|it| it.frame.file.ends_with("leaves.rs") && name(it.frame) == "leaf")
        .count()
        > 1
}

/// `innermost` is the place of the application's last call. `None` for what is no wait of its own.
fn awaited(leaf: Leaf, calls: &[Call], innermost: usize) -> Option<Awaited> {
    let (outer, beneath) = calls.split_at(innermost + 1);
    let is_under = |module| beneath.iter().any(|call| mentions(call.frame, module));
    let is_in = |calls: &[Call], words| {
        calls.iter().filter_map(Call::package).any(|it| has_word(it, words))
    };
    let is_served = outer.iter().any(is_web_framework) || is_in(outer, &["hyper"]);
    let is_client = is_in(beneath, CLIENTS) && !beneath.iter().any(is_web_framework)
        || is_in(beneath, &["tonic"]);
    Some(match leaf {
        Leaf::Lock => Awaited::Lock,
        Leaf::Pool => Awaited::Pool,
        Leaf::Timer if is_under("timeout") || is_client => return None,
        Leaf::Timer => Awaited::Timer,
        Leaf::Body if is_in(beneath, &["reqwest", "awc", "aws"]) => Awaited::Socket,
        // A test reads the response that it has been given.
        Leaf::Body
            if !is_served && outer.iter().any(|call| call.frame.file.starts_with("test/src/")) =>
        {
            return None;
        }
        Leaf::Body => Awaited::Body,
        Leaf::Child => Awaited::Child,
        _ if is_under("process") => Awaited::Child,
        _ if is_under("fs") || is_under("stdout") || is_under("stderr") => Awaited::File,
        _ if is_client || is_under("net") => Awaited::Socket,
        Leaf::Socket => Awaited::Socket,
        Leaf::Send => Awaited::Room,
        Leaf::Receive => Awaited::Channel,
        Leaf::Task => Awaited::Task,
        Leaf::Job => Awaited::Job,
    })
}

/// Whether it is one branch of a `select!` or the like beneath the holder, as a deadline or a cancellation is.
fn is_raced(calls: &[Call], holder: usize) -> bool {
    let waits_for_all =
        |call: &Call| mentions(call.frame, "maybe_done") || mentions(call.frame, "join");
    let fork = (holder + 1..calls.len()).rfind(|&index| is_fan_out(calls, index));
    fork.is_some_and(|fork| {
        let mut up_to_its_branch = calls[fork..]
            .iter()
            .enumerate()
            .take_while(|(at, call)| *at == 0 || !call.is_applications());
        !up_to_its_branch.any(|(_, call)| waits_for_all(call))
    })
}

/// One for each pair of lines.
pub(super) fn hazards(waits: &[Wait<'_>], pool: &PoolView, lookup: Lookup) -> Vec<Problem> {
    let mut by_lines = BTreeMap::<(Site, Site), Vec<&Wait<'_>>>::new();
    for wait in waits.iter().filter(|wait| wait.is_hazard()) {
        let lines = (wait.waited.sequence.taken.site(lookup), wait.parked[0].site.clone());
        by_lines.entry(lines).or_default().push(wait);
    }
    by_lines.values().filter_map(|waits| hazard(waits, pool)).collect()
}

/// `waits` are the leaves beneath one await, such as a connect, a write and a read.
fn hazard(waits: &[&Wait<'_>], pool: &PoolView) -> Option<Problem> {
    let telling = |it: &&&Wait<'_>| {
        (
            it.waited.session.transaction,
            it.on == Awaited::Socket,
            Reverse(it.on),
            it.tally.waited_ns,
        )
    };
    let Wait { waited, tally, on, parked } = waits.iter().max_by_key(telling)?;
    let count = occurrences(waits.iter().map(|it| (it.waited.sequence, it.tally.count)));
    let waited_ns: u64 = waits.iter().map(|it| it.tally.waited_ns).sum();
    let has_unread_rows = tally.statement.as_ref().is_some_and(|it| it.has_unread_rows);
    let (kept, release) = match waited.session.transaction {
        Transaction::HasWritten => ("a transaction that has written stays open", "commit"),
        Transaction::HasLocked => {
            ("a transaction that holds locks, and has not written, stays open", "commit")
        }
        Transaction::Open => {
            ("a transaction that has not written stays open", "end the transaction")
        }
        Transaction::None if has_unread_rows => {
            ("a stream of rows keeps its connection", "collect the rows")
        }
        Transaction::None if tally.statement.is_some() => {
            ("a connection is kept, outside any transaction,", "drop the connection")
        }
        Transaction::None => ("a connection is kept", "drop the connection"),
    };
    let message = format!("{kept} while its task waits on {}", on.in_words());
    let remedy = match on {
        Awaited::Body => "read the body before the connection is taken, as the client decides how long that takes".to_owned(),
        _ if waited.session.transaction >= Transaction::HasLocked => format!(
            "{release} before the wait, or do that work first; if it must be atomic, record the intent, commit, and act on it afterwards"
        ),
        _ => format!("{release} before the wait, or take the connection after it"),
    };
    let advice = format!("{remedy}; {}", advice::IF_MEANT_TO_LAST);
    let mut problem = Problem::new(Kind::HeldAcrossWait, waited.sequence.taken, message, advice);
    problem.occurrences = Some(count);
    problem.evidence.parked = parked.clone();
    problem.evidence.parked_us = Some(waited_ns / count.max(1) / 1_000);
    problem.evidence.statement = tally.statement.clone();
    problem.evidence.capacity = pool.counts.max;
    Some(problem)
}

/// The leaves of one wait count once. Holds that began or went on in different ways add up.
fn occurrences(leaves: impl Iterator<Item = (Sequence, u64)>) -> u64 {
    let mut ways = HashMap::new();
    for (Sequence { taken, proof, .. }, count) in leaves {
        let most = ways.entry((taken, proof)).or_insert(0);
        *most = count.max(*most);
    }
    let unfinished: u64 =
        ways.extract_if(|(_, proof), _| *proof == Proof::Unfinished).map(|(_, count)| count).sum();
    // A wait that has lasted is counted again when it ends.
    unfinished.max(ways.values().sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{follow::Wakers, stack::Origin};

    #[test]
    fn a_wait_counts_once_for_each_hold_however_that_went_on() {
        let [taken, write, read, next] =
            [1, 2, 3, 4].map(|line| Origin::made_up(&[(0, "pay", "src/waits.rs", line)]));
        let leaves = [
            (write, Proof::Used(next), 3),
            (read, Proof::Used(next), 3),
            (read, Proof::Dropped(next), 2),
            (read, Proof::Unfinished, 4),
        ];
        let wakers = Wakers::Same;
        let leaves = leaves.map(|(then, proof, count)| {
            (Sequence { taken, first: None, then, wakers, is_direct: true, proof }, count)
        });
        assert_eq!(occurrences(leaves.into_iter()), 5);
    }
}
