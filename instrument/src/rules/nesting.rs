//! `nested-acquire`: tells a second acquire by the same code from one by a sibling future.
//!
//! Both have the same owner, so the evidence is where their stacks part: in straight-line
//! code they are nested, and at a combinator they are siblings.

use super::{
    advice,
    problem::Problem,
    stacks::{calls_in_task, has_fan_out, is_fan_out, is_unordered, mentions, name},
};
use crate::{
    ledger::{
        caller::AcquireKind,
        view::{HoldView, PoolView},
    },
    model::Kind,
    stack::{Call, Lookup, Origin},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Relation {
    Nested,
    /// The same line again: a loop that keeps its connections, or gives them to other tasks.
    Loop,
    /// The first is a stream's, and the second is made for one of its rows.
    Fed,
    /// Under a `join_all`: one future at two steps, or two futures at a step each.
    InABatch,
    Sibling,
    Unsure,
}

pub(super) fn nested_acquire(
    pool: &PoolView,
    outer: &HoldView,
    inner: Origin,
    same_future: bool,
    lookup: Lookup,
) -> Option<Problem> {
    outer.limit(lookup).filter(|_| !inner.is_ignored(lookup))?;
    let (asked, is_sure) = match relation(outer, inner, same_future, lookup) {
        Relation::Nested if !outer.caller.owner.is_guessed() => ("asked", true),
        Relation::Nested | Relation::Fed | Relation::InABatch | Relation::Unsure => {
            ("may have asked", false)
        }
        Relation::Loop | Relation::Sibling => return None,
    };
    let mut message = format!("a caller {asked} for a second connection while it kept its first");
    if let Some(max @ 2..) = pool.counts.max {
        message += &format!("; {max} such callers at once would deadlock the pool");
    }
    let mut problem =
        Problem::new(Kind::NestedAcquire, inner, message, advice::NESTED).with_hold(outer);
    problem.evidence.last_use = None;
    problem.related.push(("the first connection was taken".to_owned(), outer.origin()));
    Some(if is_sure { problem } else { problem.only_suspected() })
}

pub(super) fn relation(
    outer: &HoldView,
    inner: Origin,
    same_future: bool,
    lookup: Lookup,
) -> Relation {
    if outer.caller.acquire == AcquireKind::Blocking
        && outer.origin().site(lookup) != inner.site(lookup)
    {
        return Relation::Nested;
    }
    match (calls_in_task(outer.origin(), lookup), calls_in_task(inner, lookup)) {
        (Some(outer), Some(inner)) => compare(&outer, &inner, same_future),
        _ => Relation::Unsure,
    }
}

/// Whether they part in a stream's adapter, which polls the first itself and the second through a closure.
fn feeds(outer: &[Call], inner: &[Call]) -> bool {
    const ADAPTERS: [&str; 9] = [
        "then",
        "each",
        "each_concurrent",
        "buffered",
        "buffer_unordered",
        "fold",
        "filter",
        "filter_map",
        "flatten",
    ];
    let adapter = outer[0].frame;
    mentions(adapter, "stream")
        && ADAPTERS.iter().any(|module| mentions(adapter, module))
        && !outer.iter().any(|call| call.is_applications() || is_unordered(call.frame))
        && inner.iter().any(|call| call.is_applications() || is_unordered(call.frame))
}

fn compare(outer: &[Call], inner: &[Call], same_future: bool) -> Relation {
    let shared = outer.iter().zip(inner).take_while(|(a, b)| a.frame == b.frame).count();
    let (Some(left), Some(right)) = (outer.get(shared), inner.get(shared)) else {
        return if same_future && !has_fan_out(outer) { Relation::Loop } else { Relation::Sibling };
    };
    let is_one_function =
        left.frame.function == right.frame.function && left.frame.file == right.frame.file;
    let Some(parting) = (shared + usize::from(is_one_function)).checked_sub(1) else {
        return Relation::Sibling;
    };
    let (common, rest) = (&outer[..=parting], outer[parting..].iter().chain(&inner[parting..]));
    let forks_at = |index: usize| {
        is_fan_out(outer, index)
            && (index == parting || outer[index].address != inner[index].address)
    };
    let has_own_wakers = |call: &Call| is_unordered(call.frame) || name(call.frame) == "block_on";
    let is_one_future = same_future
        || !common.iter().any(|call| is_unordered(call.frame)) && rest.clone().any(has_own_wakers);

    if feeds(&outer[parting..], &inner[parting..]) {
        Relation::Fed
    } else if (0..=parting).any(forks_at)
        || name(outer[parting].frame).starts_with("poll")
        || !is_one_future
    {
        Relation::Sibling
    } else if common.iter().any(|call| mentions(call.frame, "join_all")) && same_future {
        // Its futures share a waker and their code, so two of them look like one at two steps.
        Relation::InABatch
    } else {
        Relation::Nested
    }
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, Relation::*, *};

    type Step = (usize, &'static str, &'static str, u32);
    const fn app(address: usize, function: &'static str, line: u32) -> Step {
        (address, function, "src/shop.rs", line)
    }
    const POLL_FN: Step = (90, "poll", "/rustc/1/library/core/src/future/poll_fn.rs", 1);
    const UNORDERED: Step = (
        91,
        "poll_next",
        "/c/registry/src/i/futures-util-1/src/stream/futures_unordered/mod.rs",
        1,
    );
    const JOIN_ALL: Step =
        (92, "poll", "/c/registry/src/i/futures-util-1/src/future/join_all.rs", 1);

    fn judge(outer: &[Step], inner: &[Step], same_future: bool) -> Relation {
        relation(&hold(Origin::made_up(outer), 1, 1.0), Origin::made_up(inner), same_future, LOOKUP)
    }

    #[test]
    fn stacks_that_part_in_straight_line_code_are_nested() {
        assert_eq!(
            judge(&[app(1, "pay", 5)], &[app(3, "audit", 20), app(2, "pay", 6)], true),
            Nested
        );
        let fanned_out = [app(3, "audit", 20), UNORDERED, app(2, "pay", 6)];
        assert_eq!(judge(&[app(1, "pay", 5)], &fanned_out, false), Nested);
    }

    #[test]
    fn branches_of_a_join_are_siblings_even_in_one_function() {
        let branch =
            |address, line| [app(line, "pay", line as u32), app(address, "main", 9), POLL_FN];
        assert_eq!(judge(&branch(1, 5), &branch(2, 5), true), Sibling);
        assert_eq!(judge(&branch(1, 5), &branch(2, 6), true), Sibling);
        assert_eq!(judge(&branch(1, 5), &branch(1, 6), true), Nested);
    }

    #[test]
    fn futures_of_one_collection_are_told_apart_by_their_wakers() {
        let under =
            |collection, line| [app(line, "pay", line as u32), collection, app(1, "main", 9)];
        assert_eq!(judge(&under(UNORDERED, 5), &under(UNORDERED, 6), false), Sibling);
        assert_eq!(judge(&under(UNORDERED, 5), &under(UNORDERED, 6), true), Nested);
        assert_eq!(judge(&under(JOIN_ALL, 5), &under(JOIN_ALL, 5), true), Sibling);
        assert_eq!(judge(&under(JOIN_ALL, 5), &under(JOIN_ALL, 6), true), InABatch);
    }

    #[test]
    fn without_line_tables_nothing_is_claimed() {
        assert_eq!(judge(&[(1, "pay", "", 0)], &[(2, "pay", "", 0)], true), Unsure);
    }

    #[test]
    fn a_module_that_only_ends_like_a_combinator_does_not_hide_a_loop() {
        let under = |file| {
            let stack = [app(1, "pay", 5), (93, "call", file, 1), app(2, "main", 9)];
            judge(&stack, &stack, true)
        };
        assert_eq!(under("/rustc/1/library/std/src/sys/backtrace.rs"), Loop);
        assert_eq!(under("/c/registry/src/i/tower-http-1/src/trace/future.rs"), Loop);
        assert_eq!(under("/c/registry/src/i/futures-util-1/src/future/try_join_all.rs"), Sibling);
        assert_eq!(
            under("/c/registry/src/i/futures-concurrency-1/src/future/race/vec.rs"),
            Sibling
        );
    }
}
