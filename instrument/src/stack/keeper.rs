//! Learns which functions hand their guard out, from where guards are seen later. This needs no types.

use std::{
    collections::BTreeMap,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use super::{call::Call, entry};
use crate::{
    model::{Frame, Site},
    process::Mutex,
};

/// How a guard was seen after its checkout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sighting {
    Use,
    Return,
    /// Its task was at an await. The guard may also have been stored or forgotten.
    Await,
}

/// What the function does with a guard that it gets at one line.
#[derive(Debug, Default)]
pub(super) struct Habits {
    pub(super) hands_out: AtomicBool,
    uses: AtomicBool,
}

impl Habits {
    /// Whether it has used the guard, and has not been seen to hand it out.
    pub(super) fn keeps(&self) -> bool {
        self.uses.load(Relaxed) && !self.hands_out.load(Relaxed)
    }

    /// Shared by all stacks through that line. The program's size bounds them.
    pub(super) fn at(site: &Site) -> &'static Self {
        static ALL: Mutex<BTreeMap<Site, &'static Habits>> = Mutex::new(BTreeMap::new());
        ALL.lock().entry(site.clone()).or_insert_with(|| Box::leak(Box::default()))
    }
}

/// A guard that was `taken` on some calls was `seen` on others. That may also show an extractor's `handler`.
pub(super) fn learn(
    handler: &OnceLock<&'static Frame>,
    taken: &[Call],
    seen: &[Call],
    sighting: Sighting,
) {
    // A cancelled future is taken apart from outside, whoever had the guard.
    if seen.iter().any(|call| call.is_applications() && call.is_drop()) {
        return;
    }
    if let Some(frame) = entry::handler_after(taken, seen) {
        let _ = handler.set(frame);
    }
    let (helpers, keeper) = parting(taken, seen).unwrap_or_default();
    let habits = |call: &Call| Habits::at(&call.site());
    if let Some(keeper) = keeper.filter(|_| sighting == Sighting::Use) {
        habits(&keeper).uses.store(true, Relaxed);
    }
    // One that has worked with its guard is more likely to have stored it than to have handed it out.
    if sighting != Sighting::Await || !helpers.iter().any(|it| habits(it).uses.load(Relaxed)) {
        helpers.iter().for_each(|helper| habits(helper).hands_out.store(true, Relaxed));
    }
}

/// The calls of `taken` that have returned the guard, and the one that got it if that is still running.
fn parting(taken: &[Call], seen: &[Call]) -> Option<(Vec<Call>, Option<Call>)> {
    let own = |calls: &[Call]| -> Vec<Call> {
        let in_task = calls.iter().take_while(|call| !call.is_task_root());
        in_task.filter(|call| call.is_applications() && !call.is_spawn()).copied().collect()
    };
    let (mut taken, mut seen) = (own(taken), own(seen));
    // One line can make both calls, as `handle(get_conn())` does, and as a route's macro does.
    let mut makes_both = None;
    loop {
        let (outer, other) = (taken.pop()?, seen.pop()?);
        if !outer.is_in_function_of(other.frame) {
            if makes_both.is_some() {
                taken.push(outer);
                return Some((taken, makes_both));
            }
            return entry::is_extractor(outer.frame).then_some((taken, None));
        }
        if outer.frame.line != other.frame.line {
            return Some((taken, Some(outer)));
        }
        makes_both = (outer.address != other.address).then_some(outer);
    }
}

#[cfg(test)]
mod tests {
    use super::{super::origin::Origin, *};
    use crate::stack::Lookup::KnownOnly;

    fn at(file: &str, lines: &[(&str, u32)]) -> Origin {
        let frames: Vec<_> = lines.iter().map(|&(name, line)| (0, name, file, line)).collect();
        Origin::made_up(&frames)
    }

    #[test]
    fn a_helper_is_known_once_a_guard_has_outlived_it() {
        let at = |lines: &[_]| at("src/helpers.rs", lines);
        let upload = at(&[("connect", 1), ("begin", 11), ("upload", 21), ("main", 91)]);
        let quick = at(&[("connect", 1), ("begin", 11), ("quick", 31), ("main", 92)]);
        let returned = |lines: &[_]| quick.learn_from(at(lines), Sighting::Return, KnownOnly);
        returned(&[("connect", 2), ("begin", 11), ("quick", 31), ("main", 92)]);
        returned(&[("drop_in_place", 31), ("main", 93)]);
        returned(&[("worker", 50)]);
        assert_eq!(upload.site(KnownOnly).line, 1);

        returned(&[("commit", 41), ("quick", 33), ("main", 92)]);
        let blamed = &upload.frames(KnownOnly)[0];
        assert_eq!((blamed.line, &*blamed.function), (21, "upload"));
    }

    #[test]
    fn an_await_shows_a_helper_unless_that_has_used_the_guard() {
        for (file, is_used, blamed) in [("src/gives.rs", false, 21), ("src/stores.rs", true, 1)] {
            let taken = at(file, &[("connect", 1), ("upload", 21)]);
            if is_used {
                taken.learn_from(
                    at(file, &[("connect", 2), ("upload", 21)]),
                    Sighting::Use,
                    KnownOnly,
                );
            }
            taken.learn_from(at(file, &[("upload", 22)]), Sighting::Await, KnownOnly);
            assert_eq!(taken.site(KnownOnly).line, blamed);
        }
    }
}
