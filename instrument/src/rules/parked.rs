//! Reads a task's answer: which of its awaits are the holder's, and what each waits on.

use std::{cmp::Reverse, sync::Arc};

use super::stacks::{calls_in_task, has_fan_out, is_straight_line};
use crate::{
    host::tasks::{Branch, TaskState},
    ledger::view::{HoldView, PoolView},
    model::{Evidence, Frame, Parked, Site, Unparked},
    stack::{Call, Lookup, Sighting},
};

const MAX_SHOWN: usize = 4;

/// What a future waits on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Awaited {
    Pool,
    Close,
    Database,
    File,
    Task,
    Channel,
    Lock,
    Signal,
    Socket,
    Body,
    Child,
    Job,
    Room,
    Other,
    /// Last, as it is often only the deadline of another branch.
    Timer,
}

/// By the modules and crates that its frames are in. The first to match counts.
const KNOWN: [(Awaited, &[&str]); 10] = [
    (Awaited::Pool, &["acquire"]),
    (Awaited::Close, &["closing"]),
    (Awaited::Database, &["sqlx", "postgres", "mysql", "diesel", "redis", "orm"]),
    (Awaited::File, &["fs"]),
    (Awaited::Task, &["joinhandle", "joinset"]),
    (Awaited::Socket, &["net", "registration", "hyper", "reqwest", "h2", "tonic"]),
    (Awaited::Channel, &["mpsc", "oneshot", "broadcast", "watch", "channel", "flume"]),
    (Awaited::Lock, &["mutex", "rwlock", "semaphore"]),
    (Awaited::Signal, &["notify", "barrier", "cancellation"]),
    (Awaited::Timer, &["sleep", "interval"]),
];

impl Awaited {
    /// `leaf` are the calls beneath the application's innermost one.
    fn of(leaf: &[Call]) -> Self {
        let words: Vec<_> = leaf.iter().flat_map(|call| words_of(call.frame)).collect();
        let has = |word: &str| words.iter().any(|it| it == word);
        match KNOWN.iter().find(|(_, names)| names.iter().any(|name| has(name))) {
            _ if has("sleep") && has("timeout") && !has("acquire") => Self::Timer,
            Some(&(awaited, _)) => awaited,
            None => Self::Other,
        }
    }

    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Pool => "a connection from a pool",
            Self::Close => "a pool's `close()`",
            Self::Database => "the database",
            Self::File => "a file",
            Self::Task => "another task",
            Self::Channel => "a channel",
            Self::Lock => "a lock",
            Self::Signal => "a notification",
            Self::Socket => "a socket",
            Self::Body => "a request's body",
            Self::Child => "a child process",
            Self::Job => "a blocking job",
            Self::Room => "room in a bounded channel",
            Self::Other => "a future of another kind",
            Self::Timer => "a timer",
        }
    }
}

/// Those of its file, or where a library has no line tables, of its function's path.
fn words_of(frame: &Frame) -> Vec<String> {
    let is_ours = frame.file.starts_with("poolscope") || frame.function.contains("poolscope");
    let path = if frame.file.is_empty() {
        frame.function.split(" as ").next().unwrap_or_default()
    } else {
        &frame.file
    };
    let path = path
        .replace("task/join.rs", "joinhandle")
        .replace("join_set", "joinset")
        .to_ascii_lowercase();
    let words = path.split(|c: char| !c.is_ascii_alphanumeric());
    // Our own frames take the stack, and Tokio's semaphore has an `Acquire` too.
    words
        .filter(|word| ["acquire", "closing"].contains(word) == is_ours)
        .map(str::to_owned)
        .collect()
}

/// One branch, within its task.
pub(super) struct Await {
    /// The application's innermost call first.
    calls: Vec<Call>,
    pub(super) on: Awaited,
    pub(super) task: Option<u64>,
    /// The place among `calls` of the function that keeps the guard.
    in_keeper: Option<usize>,
    /// How many of the application's functions it has in common with the checkout.
    shared: usize,
}

impl Await {
    fn read(branch: &Branch, hold: &HoldView, lookup: Lookup) -> Option<Self> {
        let in_task = |calls: &[Call]| -> Vec<Call> {
            calls.iter().copied().take_while(|it| !it.is_task_root()).collect()
        };
        let mut leaf = in_task(&branch.origin.symbols(lookup)?.calls);
        let calls = leaf.split_off(leaf.iter().position(Call::is_applications)?);
        let taken = in_task(hold.origin().symbols(lookup).map_or(&[], |symbols| &symbols.calls));
        let outermost_first = |calls: &[Call]| {
            calls.iter().copied().rev().filter(Call::is_applications).collect::<Vec<_>>()
        };
        let pairs = outermost_first(&taken).into_iter().zip(outermost_first(&calls));
        let keeper = hold.origin().keeper(lookup);
        Some(Self {
            on: if branch.awaited.is_some() {
                Awaited::of(&leaf).min(Awaited::Task)
            } else {
                Awaited::of(&leaf)
            },
            task: branch.awaited,
            in_keeper: keeper.and_then(|keeper| {
                let at = calls.iter().position(|call| call.is_in_function_of(keeper.frame))?;
                Some(wrapped(&calls, at, &hold.origin().site(lookup)).unwrap_or(at))
            }),
            shared: pairs.take_while(|(one, other)| one.frame == other.frame).count(),
            calls,
        })
    }

    fn shown(&self) -> impl Iterator<Item = Parked> {
        shown(&self.calls, self.in_keeper.unwrap_or(0), self.on)
    }
}

/// The holder's own await, which is at `own` among `calls`, and then the innermost if that is another.
pub(super) fn shown(calls: &[Call], own: usize, on: Awaited) -> impl Iterator<Item = Parked> {
    let innermost = (calls[0].site() != calls[own].site()).then_some(0);
    [own].into_iter().chain(innermost).map(move |start| Parked {
        site: calls[start].site(),
        on: on.in_words().to_owned(),
        stack: calls[start..].iter().map(|call| call.frame.clone()).collect::<Arc<[_]>>(),
    })
}

/// A macro such as Rocket's `#[get]` takes the connection in a function of its own, which awaits the
/// handler at the attribute's line. Gives the place of that handler, if the call `at` is such a wrapper's.
pub(super) fn wrapped(calls: &[Call], at: usize, taken: &Site) -> Option<usize> {
    let inner = calls[..at].iter().rposition(Call::is_applications)?;
    let [outer_frame, inner_frame] = [at, inner].map(|index| calls[index].frame);
    let is_in_file = outer_frame.file == *taken.file && inner_frame.file == *taken.file;
    (is_in_file && outer_frame.line <= taken.line && taken.line < inner_frame.line).then_some(inner)
}

/// The holder's own awaits, the most telling first; or why it has none. `None` if nothing is known.
pub(super) fn awaits(
    pool: &PoolView,
    hold: &HoldView,
    lookup: Lookup,
) -> Option<Result<Vec<Await>, Unparked>> {
    let branches = match pool.doings.get(&hold.id)?.state.as_ref()? {
        TaskState::Ended => return Some(Err(Unparked::TaskEnded)),
        TaskState::Busy => return Some(Err(Unparked::Busy)),
        TaskState::Parked(branches) if branches.is_empty() => {
            return Some(Err(Unparked::Unwakeable));
        }
        TaskState::Parked(branches) => branches,
    };
    let mut all: Vec<_> =
        branches.iter().filter_map(|branch| Await::read(branch, hold, lookup)).collect();
    if all.iter().any(|it| it.in_keeper.is_some()) {
        all.retain(|it| it.in_keeper.is_some());
    } else if hold.owner == hold.caller.owner.into()
        && hold.origin().keeper(lookup).is_some_and(|it| it.is_sure)
    {
        // Beside other futures, the keeper may be there without showing.
        let is_alone = |branch: &Branch| is_straight_line(branch.origin, lookup);
        return (branches.iter().all(is_alone) && !hold.origin().is_joined_to_its_start(lookup))
            .then_some(Err(Unparked::MovedOn));
    }
    // Under a `join_all`, one that is still at the checkout's line is a sibling with no connection.
    let site = hold.origin().site(lookup);
    let is_at_checkout =
        |it: &Await| it.on == Awaited::Pool && it.calls[it.in_keeper.unwrap_or(0)].site() == site;
    if !all.iter().all(is_at_checkout) {
        all.retain(|it| !is_at_checkout(it));
    }
    all.sort_by_key(|it| (Reverse(it.shared), it.on));
    let closest = all.first()?.shared;
    all.retain(|it| it.shared == closest);
    Some(Ok(all))
}

/// Whether each future that is in the holder's function waits for a connection.
pub(super) fn is_only_on_pools(pool: &PoolView, hold: &HoldView, lookup: Lookup) -> Option<bool> {
    let TaskState::Parked(branches) = pool.doings.get(&hold.id)?.state.as_ref()? else {
        return None;
    };
    let all = branches.iter().filter_map(|branch| Await::read(branch, hold, lookup));
    all.filter(|it| it.in_keeper.is_some())
        .map(|it| it.on == Awaited::Pool)
        .reduce(|one, other| one && other)
}

/// The awaits of a task that took the connection under a combinator, and now waits outside it.
fn awaits_elsewhere(pool: &PoolView, hold: &HoldView, lookup: Lookup) -> Option<Vec<Await>> {
    let TaskState::Parked(branches) = pool.doings.get(&hold.id)?.state.as_ref()? else {
        return None;
    };
    let has_left = hold.owner == hold.caller.owner.into()
        && has_fan_out(&calls_in_task(hold.origin(), lookup)?)
        && branches.iter().all(|branch| is_straight_line(branch.origin, lookup));
    if !has_left {
        return None;
    }
    let all: Vec<_> = branches.iter().filter_map(|it| Await::read(it, hold, lookup)).collect();
    // The combinator may also have finished and handed the guard out, for this very wait to use.
    let may_use_it =
        |it: &Await| matches!(it.on, Awaited::Database | Awaited::Task | Awaited::Other);
    let is_left_running =
        pool.statement_of(hold).is_some_and(|it| it.running) && !all.iter().any(may_use_it);
    let is_kept_within = matches!(awaits(pool, hold, lookup), Some(Err(Unparked::MovedOn)))
        && all.iter().all(|it| it.on != Awaited::Database);
    (!all.is_empty() && (is_left_running || is_kept_within)).then_some(all)
}

/// Moves the blame of each hold whose task is suspended outside the function that took it.
pub(crate) fn learn_keepers(pool: &PoolView, lookup: Lookup) {
    for hold in pool.holds.iter().filter(|hold| hold.owner == hold.caller.owner.into()) {
        // Beside other futures, that function may be there without showing.
        if let Some(TaskState::Parked(branches)) =
            pool.doings.get(&hold.id).and_then(|it| it.state.as_ref())
            && is_straight_line(hold.origin(), lookup)
        {
            branches
                .iter()
                .for_each(|it| hold.origin().learn_from(it.origin, Sighting::Await, lookup));
        }
    }
}

/// Where a holder is parked, and its statement.
pub(super) fn doing(pool: &PoolView, hold: &HoldView, lookup: Lookup) -> Evidence {
    let (parked, unparked) = whereabouts(pool, hold, lookup);
    Evidence {
        parked,
        unparked,
        statement: pool.statement_of(hold).cloned(),
        ..Evidence::default()
    }
}

/// A holder's [`awaits`] as a finding or a snapshot has them.
pub(crate) fn whereabouts(
    pool: &PoolView,
    hold: &HoldView,
    lookup: Lookup,
) -> (Vec<Parked>, Option<Unparked>) {
    let (awaits, why) = match awaits_elsewhere(pool, hold, lookup) {
        Some(elsewhere) => (elsewhere, Some(Unparked::SetAside)),
        None => match awaits(pool, hold, lookup).transpose() {
            Ok(awaits) => (awaits.unwrap_or_default(), None),
            Err(why) => (Vec::new(), Some(why)),
        },
    };
    let mut parked = Vec::<Parked>::new();
    for next in awaits.iter().flat_map(Await::shown) {
        if parked.len() < MAX_SHOWN && parked.iter().all(|earlier| earlier.site != next.site) {
            parked.push(next);
        }
    }
    (parked, why)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::FrameRole;

    #[test]
    fn a_leaf_is_known_by_its_file_or_else_by_its_function() {
        let on = |frames: &[(&str, &str)]| {
            let call = |&(function, file): &(&str, &str)| {
                let frame = Frame {
                    function: function.into(),
                    file: file.into(),
                    line: 1,
                    role: FrameRole::Runtime,
                };
                Call { address: 0, frame: Box::leak(Box::new(frame)) }
            };
            Awaited::of(&frames.iter().map(call).collect::<Vec<_>>())
        };
        let semaphore =
            ("<tokio::sync::batch_semaphore::Acquire as core::future::Future>::poll", "");
        assert_eq!(
            on(&[("note", "poolscope-0.1.0/src/host/tasks/watch.rs"), semaphore]),
            Awaited::Lock
        );
        assert_eq!(
            on(&[semaphore, ("send", "tokio-1.0.0/src/sync/mpsc/bounded.rs")]),
            Awaited::Channel
        );
        assert_eq!(on(&[semaphore, ("poll", "poolscope-0.1.0/src/acquire.rs")]), Awaited::Pool);
        let close = [("poll", "poolscope-0.1.0/src/closing.rs"), ("close", "sqlx-0.9.1/src/a.rs")];
        assert_eq!(on(&close), Awaited::Close);
        assert_eq!(
            on(&[("tokio::net::TcpStream::poll_read", ""), ("sqlx_postgres::recv", "")]),
            Awaited::Database
        );
        assert_eq!(on(&[("poll", "tokio-1.0.0/src/runtime/task/join.rs")]), Awaited::Task);
        assert_eq!(on(&[("poll", "futures-util-0.3.0/src/future/join.rs")]), Awaited::Other);
    }
}
