//! Whether the code that had a guard is the code that went on to wait, and not another future of its task.

use super::super::stacks::{has_fan_out, is_fan_out, is_unordered, mentions, name};
use crate::{
    follow::{Proof, Sequence, Wakers},
    stack::{Call, Lookup, Origin, is_web_framework},
};

/// How two stacks of one task stand to each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Relation {
    /// Two steps of one of the application's functions, which is at this depth in both.
    InTurn(usize),
    /// The same under a combinator that runs many futures of the same code.
    InABatch(usize),
    /// Two steps of a library's function, as are an extractor and its handler.
    InALibrary,
    /// Two futures that run side by side.
    Beside,
}

/// Outermost first. A blocking job's go on from those of the task that started it.
pub(super) fn calls(origin: Origin, lookup: Lookup) -> Option<Vec<Call>> {
    let in_task = origin.path(lookup)?.iter().take_while(|call| !call.is_task_root());
    let mut calls: Vec<_> = in_task.filter(|call| !call.is_spawn()).copied().collect();
    calls.reverse();
    Some(calls)
}

/// Whether its task can be running no other future.
pub(super) fn is_alone(origin: Origin, lookup: Lookup) -> bool {
    calls(origin, lookup).is_some_and(|calls| !has_fan_out(&calls))
}

fn relation(one: &[Call], other: &[Call]) -> Relation {
    let shared = one.iter().zip(other).take_while(|(a, b)| a.frame == b.frame).count();
    let is_one_function = matches!(
        (one.get(shared), other.get(shared)),
        (Some(left), Some(right)) if left.is_in_function_of(right.frame)
    );
    let Some(parting) = (shared + usize::from(is_one_function)).checked_sub(1) else {
        return Relation::Beside;
    };
    let forks_at = |index: usize| {
        is_fan_out(one, index) && (index == parting || one[index].address != other[index].address)
    };
    let is_batch = |call: &Call| is_unordered(call.frame) || mentions(call.frame, "join_all");
    match one[parting] {
        _ if (0..=parting).any(forks_at) => Relation::Beside,
        call if name(call.frame).starts_with("poll") && is_one_function => Relation::Beside,
        call if !call.is_applications() => Relation::InALibrary,
        _ if one[..parting].iter().any(is_batch) => Relation::InABatch(parting),
        _ => Relation::InTurn(parting),
    }
}

/// Who did the second thing of a [`Sequence`] while it had the guard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Holder {
    /// The function at this depth among the calls of `then`.
    Function(usize),
    /// A web framework, between an extractor and its handler.
    Framework,
}

/// `None` if `then` was done by other code than that which had the guard.
pub(super) fn holder(sequence: &Sequence, then: &[Call], lookup: Lookup) -> Option<Holder> {
    let Sequence { taken, first, wakers, is_direct, proof, .. } = *sequence;
    let later = match proof {
        Proof::Used(later) | Proof::Dropped(later) => Some(calls(later, lookup)?),
        Proof::Unfinished => None,
    };
    let depth = |other: &[Call]| match relation(other, then) {
        Relation::InTurn(depth) => Some(depth),
        // Only a `FuturesUnordered` gives each of its futures a waker of its own.
        Relation::InABatch(depth) => {
            let has_own_waker = then[..depth].iter().any(|call| is_unordered(call.frame));
            (is_direct || has_own_waker && wakers == Wakers::Same).then_some(depth)
        }
        Relation::InALibrary | Relation::Beside => None,
    };
    // A task that was spawned with the guard is first seen with it afterwards.
    let Some(first) = first else { return depth(&later?).map(Holder::Function) };
    let earlier = calls(first, lookup)?;
    if relation(&earlier, then) == Relation::InALibrary {
        let later = later?;
        let is_between = relation(&later, then) == Relation::InALibrary
            && relation(&earlier, &later) == Relation::InALibrary
            && then.iter().any(is_web_framework);
        return depth(&later).map(Holder::Function).or(is_between.then_some(Holder::Framework));
    }
    let depth = depth(&earlier)?;
    let keeper = taken.keeper(lookup);
    let kept_at =
        keeper.and_then(|it| then.iter().rposition(|call| call.is_in_function_of(it.frame)));
    let is_used = matches!(proof, Proof::Used(_)) && !later?.iter().any(Call::is_drop);
    // Otherwise the guard was put away, and this task only happened to drop it in the end.
    let has_it =
        kept_at.is_some() || is_used || first != taken || is_direct && proof != Proof::Unfinished;
    has_it.then_some(Holder::Function(depth))
}

#[cfg(test)]
mod tests {
    use super::{super::super::fixtures::LOOKUP, *};

    type Step = (usize, &'static str, &'static str, u32);
    const POLL_FN: Step = (90, "poll", "/rustc/1/library/core/src/future/poll_fn.rs", 1);
    const JOIN_ALL: Step =
        (91, "poll", "/c/registry/src/i/futures-util-0.3.0/src/future/join_all.rs", 1);

    const fn app(function: &'static str, line: u32) -> Step {
        (line as usize, function, "src/sequences.rs", line)
    }

    const fn library(file: &'static str, line: u32) -> Step {
        (line as usize + 100, "call", file, line)
    }

    fn judge(taken: &[Step], then: &[Step], used: &[Step], is_direct: bool) -> Option<Holder> {
        let [taken, then, used] = [taken, then, used].map(Origin::made_up);
        let (first, wakers, proof) = (Some(taken), Wakers::Same, Proof::Used(used));
        let sequence = Sequence { taken, first, then, wakers, is_direct, proof };
        holder(&sequence, &calls(then, LOOKUP).unwrap(), LOOKUP)
    }

    #[test]
    fn a_wait_is_the_holders_in_its_own_branch_and_in_no_other() {
        let branch = |at: usize, function, line| {
            [app(function, line), (at, "main", "src/sequences.rs", 9), POLL_FN]
        };
        let (taken, used) = (branch(1, "pay", 1), branch(1, "pay", 3));
        assert_eq!(judge(&taken, &branch(1, "pay", 2), &used, false), Some(Holder::Function(2)));
        assert_eq!(judge(&taken, &branch(2, "pay", 2), &used, true), None);
        assert_eq!(judge(&taken, &branch(2, "mail", 7), &used, true), None);
    }

    #[test]
    fn futures_that_share_their_code_and_waker_need_a_wait_that_follows_a_use_at_once() {
        let [taken, then, used] =
            [1, 2, 3].map(|line| [app("pay", line), JOIN_ALL, app("main", 9)]);
        assert_eq!(judge(&taken, &then, &used, false), None);
        assert_eq!(judge(&taken, &then, &used, true), Some(Holder::Function(2)));
    }

    #[test]
    fn a_handler_holds_what_its_extractor_took_and_its_server_does_not() {
        let axum = |line| library("/c/registry/src/i/axum-0.8.0/src/handler/mod.rs", line);
        let hyper = |line| library("/c/registry/src/i/hyper-1.0.0/src/proto/h1/dispatch.rs", line);
        let [taken, then, used] = [("extract", 1, 1), ("pay", 2, 3), ("pay", 3, 3)]
            .map(|(function, line, step)| [app(function, line), axum(step), hyper(1)]);
        assert_eq!(judge(&taken, &then, &used, false), Some(Holder::Function(2)));
        assert_eq!(judge(&taken, &[axum(2), hyper(1)], &used, false), Some(Holder::Framework));
        assert_eq!(judge(&taken, &[hyper(2)], &used, true), None);
    }
}
