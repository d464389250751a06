//! The sessions that a server has told of, and the chains of their locks.

use std::collections::{HashMap, hash_map::Entry};

use crate::{
    model::{ServerActivity, ServerView},
    text::{self, sql},
};

/// Between the fields of a row, each of which is one text, as that is what every driver can read.
const SEPARATOR: char = '\u{1f}';
const LONGEST_NAME: usize = 64;
const LONGEST_CHAIN: usize = 16;

/// A kind of server that can be asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Server {
    /// PostgreSQL.
    Postgres,
    /// MySQL or MariaDB.
    MySql,
}

#[derive(Debug, Default)]
pub(crate) struct Sessions(pub(crate) HashMap<i64, ServerView>);

impl Sessions {
    pub(crate) fn get(&self, session: i64) -> Option<&ServerView> {
        self.0.get(&session)
    }

    /// The shortest chain from `session` to one that is not blocked; else, as in a cycle, its first blocker.
    pub(crate) fn blockers(&self, session: i64) -> Vec<&ServerView> {
        let next = |view: &ServerView| -> Vec<&ServerView> {
            view.blocked_by.iter().filter_map(|&id| self.get(id)).collect()
        };
        let Some(start) = self.get(session) else { return Vec::new() };
        let (mut came_from, mut level) = (HashMap::from([(session, start)]), vec![start]);
        for _ in 0..LONGEST_CHAIN {
            for blocked in std::mem::take(&mut level) {
                for blocker in next(blocked) {
                    if let Entry::Vacant(unseen) = came_from.entry(blocker.session) {
                        unseen.insert(blocked);
                        level.push(blocker);
                    }
                }
            }
            let roots = level.iter().copied().filter(|view| view.blocked_by.is_empty());
            if let Some(root) = roots.max_by_key(|view| (view.transaction_ms, view.session)) {
                let back = std::iter::successors(Some(root), |it| Some(came_from[&it.session]));
                let mut chain: Vec<_> = back.take_while(|it| it.session != session).collect();
                chain.reverse();
                return chain;
            }
        }
        next(start).into_iter().take(1).collect()
    }
}

/// The last field may have anything in it.
pub(super) fn fields<const N: usize>(row: &str) -> Option<[&str; N]> {
    row.splitn(N, SEPARATOR).collect::<Vec<_>>().try_into().ok()
}

pub(super) fn listed(sessions: &[i64]) -> String {
    sessions.iter().map(i64::to_string).collect::<Vec<_>>().join(", ")
}

/// With none of the statement's values.
pub(super) fn session(
    id: i64,
    activity: ServerActivity,
    [application, wait_event]: [&str; 2],
    (statement, dialect): (&str, sql::Dialect),
) -> ServerView {
    let name = |name: &str| (!name.is_empty()).then(|| text::kept(name, LONGEST_NAME));
    ServerView {
        session: id,
        activity,
        application: name(application),
        wait_event: name(wait_event),
        statement: sql::shape(statement, dialect),
        ..ServerView::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_passes_over_those_that_only_queue_and_ends_in_a_cycle_too() {
        let chain = |edges: &[(i64, &[i64])]| {
            let view = |&(session, by): &(i64, &[i64])| {
                (session, ServerView { session, blocked_by: by.to_vec(), ..ServerView::default() })
            };
            let sessions = Sessions(edges.iter().map(view).collect());
            sessions.blockers(1).iter().map(|it| it.session).collect::<Vec<_>>()
        };
        assert_eq!(chain(&[(1, &[2, 3]), (2, &[3]), (3, &[4]), (4, &[])]), [3, 4]);
        assert_eq!(chain(&[(1, &[2]), (2, &[1])]), [2]);
        assert_eq!(chain(&[(1, &[])]), [0; 0]);
    }
}
