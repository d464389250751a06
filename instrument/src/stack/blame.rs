//! Which line of a stack to blame: the one in the function that keeps the guard.
//!
//! A helper such as `get_conn` hands its guard out, and is passed over. That is known from the type
//! that it returns, or where that cannot be read, from a guard that was seen outside it.

use std::sync::{Arc, OnceLock, atomic::Ordering::Relaxed};

use super::{
    call::{Call, Signature, lone_frame},
    entry,
    keeper::Habits,
    signatures,
};
use crate::{
    model::{Frame, FrameRole, Site},
    process::sections::Section,
};

/// How far below a call its `.await` may stand and still count as the same line.
const AWAIT_REACH: u32 = 3;

/// The lines that may be to blame for one stack.
#[derive(Debug)]
pub(super) struct Blame {
    /// Innermost first. It may go on into the code that started the task.
    pub(super) path: Box<[Call]>,
    /// The checkout's own line, and then each caller's in the application. Never empty.
    steps: Box<[Step]>,
}

#[derive(Debug)]
struct Step {
    site: Site,
    /// Its place in the path; `None` if its function has returned, or has no line tables.
    index: Option<usize>,
    /// `None` where the build does not say.
    returns_guard: Option<bool>,
    habits: &'static Habits,
    frames: OnceLock<Arc<[Frame]>>,
}

/// The function that keeps a guard.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Keeper {
    pub(crate) frame: &'static Frame,
    /// Whether it is known not to be a helper.
    pub(crate) is_sure: bool,
}

impl Step {
    fn new(site: Site, index: Option<usize>, returns_guard: Option<bool>) -> Self {
        Self { habits: Habits::at(&site), site, index, returns_guard, frames: OnceLock::new() }
    }

    fn hands_out(&self) -> bool {
        self.returns_guard.unwrap_or_else(|| self.habits.hands_out.load(Relaxed))
    }
}

impl Blame {
    /// `site` is the line of the checkout itself. `own` are the calls up to it, and `start` those that led to
    /// its task or job.
    pub(super) fn new(site: Site, own: &[Call], start: &[Call]) -> Self {
        let path: Box<[Call]> = [own, start].concat().into();
        let position = |reach: u32| {
            let lines = site.line..=site.line + reach;
            path.iter()
                .position(|call| call.frame.file == *site.file && lines.contains(&call.frame.line))
        };
        let first = position(0).or_else(|| position(AWAIT_REACH));
        let in_task = path.iter().position(|call| call.is_task_root()).unwrap_or(path.len());
        let mut callers = (first.map_or(0, |first| first + 1)..in_task)
            .filter(|&index| path[index].is_applications())
            .peekable();
        let returns_guard = match (first, callers.peek()) {
            (Some(first), _) => signatures::of(&path, first).and_then(|it| it.returns_guard),
            // Its future is awaited elsewhere: further down the same function, or in its caller.
            (None, Some(&awaiting)) => {
                let frame = path[awaiting].frame;
                let is_elsewhere = frame.file != *site.file || site.line > frame.line;
                let is_above = |it: Signature| site.line < it.first_line;
                is_elsewhere
                    .then_some(true)
                    .or_else(|| signatures::of(&path, awaiting).map(is_above))
            }
            (None, None) => None,
        };
        let mut steps = vec![Step::new(site, first, returns_guard)];
        for index in callers {
            let inner = &steps[steps.len() - 1];
            if inner.returns_guard == Some(false) {
                break;
            }
            let returns_guard = signatures::of(&path, index).and_then(|it| it.returns_guard);
            // A framework keeps what an extractor hands it. A middleware further out never sees the guard.
            let mut between = own.iter().take(index).skip(inner.index.unwrap_or(index));
            let is_extracted = inner.index.is_some_and(|at| entry::is_extractor(path[at].frame));
            let ends_there = returns_guard.map_or(is_extracted, |does| !does) || index >= own.len();
            if ends_there && between.any(|call| call.frame.role == FrameRole::Library) {
                break;
            }
            steps.push(Step::new(path[index].site(), Some(index), returns_guard));
        }
        Self { path, steps: steps.into() }
    }

    fn step(&self) -> &Step {
        // No guard is ever seen in a function that only made the future. It goes as the one that awaits that.
        let is_passed = |pair: &[Step]| {
            let is_unknown = pair[0].index.is_none() && pair[0].returns_guard.is_none();
            pair[usize::from(is_unknown)].hands_out()
        };
        &self.steps[self.steps.windows(2).take_while(|pair| is_passed(pair)).count()]
    }

    pub(super) fn site(&self) -> Site {
        self.step().site.clone()
    }

    pub(super) fn keeper(&self) -> Option<Keeper> {
        let step = self.step();
        Some(Keeper {
            frame: self.path[step.index?].frame,
            // Without types, one that works with its guard is taken to keep it.
            is_sure: step.returns_guard.map_or_else(|| step.habits.keeps(), |it| !it),
        })
    }

    pub(super) fn entry(&self) -> Option<&'static Frame> {
        let innermost = || self.path.iter().position(Call::is_applications);
        entry::of(&self.path, self.step().index.or_else(innermost)?)
    }

    /// Every line of the application's that the checkout passes through.
    pub(super) fn sites(&self) -> impl Iterator<Item = Site> {
        let on_the_path =
            self.path.iter().filter(|call| call.is_applications()).map(|call| call.site());
        [self.steps[0].site.clone()].into_iter().chain(on_the_path)
    }

    /// The frames from the blamed line outwards.
    pub(super) fn frames(&self) -> Arc<[Frame]> {
        let step = self.step();
        let all = self.path.iter().map(|call| call.frame);
        let make = || match step.index {
            Some(start) => {
                let first = Frame { line: step.site.line, ..self.path[start].frame.clone() };
                [first].into_iter().chain(all.skip(start + 1).cloned()).collect()
            }
            None => {
                let outer = all.skip_while(|frame| frame.role == FrameRole::Runtime);
                [lone_frame(&step.site)].into_iter().chain(outer.cloned()).collect()
            }
        };
        let _stay = Section::Locked.enter();
        step.frames.get_or_init(make).clone()
    }
}
