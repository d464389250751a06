//! `lock-order`: a graph with an edge for each "taken while holding", in which a cycle is a hazard.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::{super::problem::Problem, sequence};
use crate::{
    follow::{Class, Observation, Sequence},
    model::{Kind, Related, Site},
    stack::{self, Location, Lookup, Origin},
};

const MAX_EDGES: usize = 1_024;

const ADVICE: &str = "two tasks that do this at once can each get their first and wait for ever for their second: \
    take them in one order everywhere, or let go of the first before taking the second";

/// A [`Class`] by its line, so that the pools which several tests build there are one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Node {
    Pool { built_at: Site, ordinal: u32 },
    Lock { made_at: Location, instance: u32, has_readers: bool },
}

impl Node {
    fn of(class: Class, lookup: Lookup) -> Self {
        match class {
            Class::Pool { built_at, ordinal } => {
                Self::Pool { built_at: built_at.own_line(lookup), ordinal }
            }
            Class::Lock { made_at, instance, has_readers } => {
                Self::Lock { made_at, instance, has_readers }
            }
        }
    }

    fn is_pool(&self) -> bool {
        matches!(self, Self::Pool { .. })
    }

    fn in_words(&self) -> String {
        match self {
            Self::Pool { built_at, .. } => {
                format!("a connection (of the pool built at {built_at})")
            }
            Self::Lock { made_at, .. } => stack::site_in_application(made_at)
                .map_or("a lock".to_owned(), |site| format!("a lock (made at {site})")),
        }
    }
}

/// `inner` was taken at `site` while `outer` was held.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    site: Site,
    outer: Node,
    inner: Node,
}

#[derive(Default)]
pub(super) struct Order {
    /// Each with the stack and the class of its second acquire.
    edges: BTreeMap<Edge, (Origin, Class)>,
    /// The read-write locks that have had a writer.
    written: BTreeSet<Node>,
    has_changed: bool,
}

impl Order {
    pub(super) fn add(&mut self, observation: Observation, lookup: Lookup) {
        match observation {
            Observation::Wrote(class) if self.written.len() < MAX_EDGES => {
                self.has_changed |= self.written.insert(Node::of(class, lookup));
            }
            Observation::Took { sequence, outer, inner } if self.edges.len() < MAX_EDGES => {
                let Sequence { taken, then, .. } = sequence;
                let holder = sequence::calls(then, lookup)
                    .and_then(|it| sequence::holder(&sequence, &it, lookup));
                let [from, to] = [outer, inner].map(|class| Node::of(class, lookup));
                if holder.is_some() && from != to && !taken.is_ignored(lookup) {
                    let edge = Edge { site: then.site(lookup), outer: from, inner: to };
                    self.has_changed |= self.edges.insert(edge, (then, inner)).is_none();
                }
            }
            _ => {}
        }
    }

    /// Readers keep each other out only through a writer.
    fn can_block(&self, node: &Node) -> bool {
        !matches!(node, Node::Lock { has_readers: true, .. }) || self.written.contains(node)
    }

    /// For each node from which `goal` can be reached, the first edge of a shortest way there.
    fn ways_to<'a>(&'a self, goal: &'a Node) -> HashMap<&'a Node, &'a Edge> {
        let (mut ways, mut queue) = (HashMap::new(), VecDeque::from([goal]));
        while let Some(node) = queue.pop_front() {
            for edge in self.edges.keys().filter(|edge| edge.inner == *node && self.can_block(node))
            {
                if edge.outer != *goal && !ways.contains_key(&edge.outer) {
                    ways.insert(&edge.outer, edge);
                    queue.push_back(&edge.outer);
                }
            }
        }
        ways
    }

    /// The shortest cycle through each acquire of a pool and each acquire that follows one. None if nothing has changed.
    pub(super) fn cycles(&mut self, lookup: Lookup) -> Vec<(Class, Problem)> {
        if !std::mem::take(&mut self.has_changed) {
            return Vec::new();
        }
        let (mut all_ways, mut cycles) = (HashMap::new(), BTreeSet::new());
        for first in self.edges.keys().filter(|edge| edge.inner.is_pool()) {
            let ways = all_ways.entry(&first.outer).or_insert_with(|| self.ways_to(&first.outer));
            for second in self
                .edges
                .keys()
                .filter(|edge| edge.outer == first.inner && self.can_block(&edge.inner))
            {
                let rest =
                    std::iter::successors(Some(second), |edge| ways.get(&edge.inner).copied());
                let mut cycle: Vec<_> = [first].into_iter().chain(rest).collect();
                let passes_twice = cycle[1..].iter().any(|edge| edge.inner == first.inner);
                if cycle[cycle.len() - 1].inner == first.outer && !passes_twice {
                    // With several pools in it, it is found from each.
                    let start =
                        (0..cycle.len()).min_by_key(|&at| (!cycle[at].inner.is_pool(), cycle[at]));
                    cycle.rotate_left(start.unwrap_or(0));
                    cycles.insert(cycle);
                }
            }
        }
        cycles.iter().map(|cycle| self.problem(cycle, lookup)).collect()
    }

    fn problem(&self, cycle: &[&Edge], lookup: Lookup) -> (Class, Problem) {
        let (origin, class) = self.edges[cycle[0]];
        let message = match cycle {
            [first, _] if first.outer.is_pool() => "two pools are taken in both orders".to_owned(),
            [_, _] => "a pool and a lock are taken in both orders".to_owned(),
            _ => format!("{} pools and locks are taken in orders that form a cycle", cycle.len()),
        };
        let mut problem = Problem::new(Kind::LockOrder, origin, message, ADVICE);
        let step = |&edge: &&Edge| Related {
            label: format!(
                "holding {}, a task takes {}",
                edge.outer.in_words(),
                edge.inner.in_words()
            ),
            site: edge.site.clone(),
            stack: self.edges[edge].0.frames(lookup),
        };
        problem.evidence.related = cycle.iter().map(step).collect();
        (class, problem)
    }
}
