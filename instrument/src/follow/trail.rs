//! One hold of a connection or a lock, and what those who may have its guard have done since.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use super::{
    actor::{Actor, ActorId, Kind, Point},
    observation::{Class, Leaf, Observation, Proof, Sequence, Tally, Waited, Wakers},
    pool::{self, FollowedPool, Review, Unfinished},
};
use crate::{
    clock::Moment,
    host::tasks,
    ledger::{session::Session, statements::Statements},
    model::Statement,
    process::Mutex,
    stack::Origin,
};

/// Of one holder, so that a task which was only spawned meanwhile cannot crowd out the real one's.
const MAX_STEPS: usize = 48;
const MAX_HEIRS: usize = 16;
const MAX_BORROWERS: usize = 16;
/// A wait of this length is reported without its end.
const LONG_WAIT: Duration = Duration::from_secs(1);
/// How long another task gets to take up a guard.
const TIME_TO_ADOPT: Duration = Duration::from_secs(5);

pub(super) enum Resource {
    Connection(Arc<FollowedPool>, Statements),
    /// With its address.
    Lock(Class, usize),
}

impl Resource {
    pub(super) fn class(&self) -> Class {
        match self {
            Self::Connection(pool, _) => pool.class,
            Self::Lock(class, _) => *class,
        }
    }

    fn pool(&self) -> Option<&Arc<FollowedPool>> {
        match self {
            Self::Connection(pool, _) => Some(pool),
            Self::Lock(..) => None,
        }
    }

    fn statements(&self) -> Option<&Statements> {
        match self {
            Self::Connection(_, statements) => Some(statements),
            Self::Lock(..) => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Act<'a> {
    /// `awaited` is the task of a [`Leaf::Task`].
    Poll {
        leaf: Leaf,
        awaited: Option<u64>,
        is_pending: bool,
    },
    Take(&'a Resource),
}

/// How a holder was seen with the guard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sighting {
    Use,
    Drop,
}

enum Deed {
    Waited(Leaf, Session, Option<Statement>),
    Took(Class, Option<Arc<FollowedPool>>),
}

/// What a holder did, perhaps with the guard.
struct Step {
    holder: ActorId,
    first: Option<Origin>,
    then: Origin,
    wakers: Wakers,
    deed: Deed,
    began: Moment,
    is_direct: bool,
    was_sat_out: bool,
    awaited: Option<u64>,
    waited_ns: u64,
    pending_since: Option<Moment>,
    is_told: bool,
}

pub(super) struct Trail {
    pub(super) resource: Resource,
    taken: Origin,
    since: Moment,
    taker: ActorId,
    is_from_async_code: bool,
    is_over: AtomicBool,
    state: Mutex<State>,
}

struct State {
    /// The last to be seen with the guard.
    user: ActorId,
    /// Who last used it, or saw a borrower give it back, and when.
    last_use: (ActorId, Moment),
    steps: Vec<Step>,
    /// The tasks and jobs that have used it, by Tokio's ids. A wait for one is the connection's own work.
    borrowers: Vec<u64>,
    /// Live tasks that its user has spawned.
    heirs: usize,
    /// When its user ended.
    orphaned: Option<Moment>,
    is_watched: bool,
}

impl State {
    /// The current task or job is one.
    fn add_borrower(&mut self) {
        if self.borrowers.len() == MAX_BORROWERS {
            self.borrowers.remove(0);
        }
        self.borrowers.push(tasks::ancestry()[0]);
    }
}

impl Trail {
    pub(super) fn new(resource: Resource, taken: Origin, taker: &Actor) -> Self {
        let since = Moment::now();
        let state = State {
            user: taker.id,
            last_use: (taker.id, since),
            steps: Vec::new(),
            borrowers: if taker.kind == Kind::Job {
                vec![tasks::ancestry()[0]]
            } else {
                Vec::new()
            },
            heirs: 0,
            orphaned: None,
            is_watched: false,
        };
        Self {
            resource,
            taken,
            since,
            taker: taker.id,
            is_from_async_code: tasks::ancestry()[0] != 0,
            is_over: AtomicBool::new(false),
            state: Mutex::new(state),
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    /// Nothing more is noted on it.
    pub(super) fn end(&self) {
        self.is_over.store(true, Relaxed);
        self.state.lock().steps = Vec::new();
    }

    /// False for what is plainly the connection's own work, which needs no stack.
    pub(super) fn minds(&self, leaf: Leaf, pool_of_socket: u64) -> bool {
        let Resource::Connection(pool, statements) = &self.resource else { return false };
        match leaf {
            Leaf::Socket => pool_of_socket != pool.id,
            Leaf::Body | Leaf::Child => true,
            _ => !statements.is_running(),
        }
    }

    /// `holder`, which was first seen with the guard at `first`, did `act` at `here`.
    pub(super) fn note(
        self: &Arc<Self>,
        holder: &Actor,
        first: Option<Point>,
        here: Point,
        act: Act<'_>,
    ) {
        let (now, state) = (Moment::now(), &mut *self.state.lock());
        if let Act::Poll { awaited: Some(task), is_pending: false, .. } = act
            && state.borrowers.contains(&task)
        {
            state.last_use = (holder.id, now);
        }
        let is_lent = first.is_some() && state.user != holder.id;
        if is_lent && matches!(act, Act::Poll { leaf: Leaf::Receive, .. }) {
            return;
        }
        let wakers = first.map_or(Wakers::Unknown, |first| Wakers::of(first.acquire, here.acquire));
        // A job that takes a connection for its task is a step of that task's, and no wait of its own.
        let by = match (holder.kind, holder.parent, act) {
            (Kind::Job, Some((parent, _)), Act::Take(_)) if state.user != holder.id => {
                state.add_borrower();
                parent
            }
            _ => holder.id,
        };
        let is_own = |step: &&Step| step.holder == by;
        let is_same =
            |step: &Step| is_own(&step) && (step.then, step.wakers) == (here.origin, wakers);
        let index = match state.steps.iter().position(is_same) {
            Some(index) => index,
            None if state.steps.iter().filter(is_own).count() == MAX_STEPS => return,
            None => {
                state.steps.push(Step {
                    holder: by,
                    first: first.map(|first| first.origin),
                    then: here.origin,
                    wakers,
                    deed: self.deed(act, now),
                    began: now,
                    is_direct: false,
                    was_sat_out: false,
                    awaited: None,
                    waited_ns: 0,
                    pending_since: None,
                    is_told: false,
                });
                state.steps.len() - 1
            }
        };
        let statements = self.resource.statements();
        let (user, used) = state.last_use;
        let answered = statements.map_or(Moment(0), Statements::last_answer);
        // What a job does on its own thread says nothing of which future its task is polling.
        let is_direct = user == holder.id && used > holder.suspended.get()
            || answered > holder.suspended.get()
                && statements.is_some_and(Statements::was_answered_here);
        let (step, last_active) = (&mut state.steps[index], answered.max(used));
        // Siblings that await a job each share a step, which speaks of the latest.
        if matches!(act, Act::Poll { awaited, .. } if awaited != step.awaited) {
            (step.is_direct, step.began) = (false, now);
        }
        step.is_direct |= is_direct && !statements.is_some_and(Statements::is_running);
        if let Act::Poll { awaited, is_pending, .. } = act {
            step.was_sat_out |=
                step.pending_since.is_some() && !is_pending && last_active <= step.began;
            step.waited_ns += step.pending_since.map_or(0, |since| now.nanos_since(since));
            (step.awaited, step.pending_since) = (awaited, is_pending.then_some(now));
            if is_pending {
                self.have_watched(state);
            }
        }
    }

    fn deed(&self, act: Act<'_>, now: Moment) -> Deed {
        match act {
            Act::Take(inner) => Deed::Took(inner.class(), inner.pool().cloned()),
            Act::Poll { leaf, .. } => {
                let statements = self.resource.statements();
                let session = statements.map(Statements::session).unwrap_or_default();
                Deed::Waited(leaf, session, statements.and_then(|it| it.last(self.since, now)))
            }
        }
    }

    fn have_watched(self: &Arc<Self>, state: &mut State) {
        if let Some(pool) = self.resource.pool().filter(|_| !state.is_watched) {
            state.is_watched = true;
            pool.watch(Arc::<Self>::downgrade(self));
        }
    }

    /// `holder` has the guard, so it had that during its earlier steps, as had its parent up to the spawn.
    pub(super) fn sight(
        &self,
        holder: Option<&Actor>,
        sighting: Sighting,
        mut here: impl FnMut() -> Origin,
    ) {
        let (now, state) = (Moment::now(), &mut *self.state.lock());
        // A blocking connection is dropped in a job, so as not to block its task.
        let is_put_away =
            sighting == Sighting::Drop && holder.is_some_and(|it| it.kind == Kind::Job);
        if self.is_abandoned(state) && !is_put_away {
            self.tell_outlived(Some(here()));
        }
        state.orphaned = None;
        state.last_use = (holder.map_or(state.user, |it| it.id), now);
        let is_proved = |step: &mut Step| {
            holder.is_some_and(|holder| {
                step.holder == holder.id
                    || holder
                        .parent
                        .is_some_and(|(id, born)| step.holder == id && step.began < born)
            })
        };
        for step in state.steps.extract_if(.., is_proved) {
            if step.awaited.is_none_or(|task| !state.borrowers.contains(&task)) {
                let proof = if sighting == Sighting::Use { Proof::Used } else { Proof::Dropped };
                let rest = step.pending_since.map_or(0, |since| now.nanos_since(since));
                self.tell(&step, proof(here()), step.waited_ns + rest);
            }
        }
        match holder {
            // A task that is cancelled is taken apart outside any poll of its own.
            _ if sighting == Sighting::Drop && holder.is_none_or(|it| it.kind != Kind::Job) => {
                self.tell_unfinished(state, now, Duration::ZERO);
            }
            Some(holder) if holder.id != state.user => {
                state.user = holder.id;
                state.steps.retain(|step| !matches!(step.deed, Deed::Waited(Leaf::Receive, ..)));
                state.add_borrower();
            }
            _ => {}
        }
    }

    fn tell(&self, step: &Step, proof: Proof, waited_ns: u64) {
        let Step { first, then, wakers, is_direct, .. } = *step;
        let sequence = Sequence { taken: self.taken, first, then, wakers, is_direct, proof };
        let case = Tally { count: 1, waited_ns, statement: None };
        let (pool, observation, case) = match &step.deed {
            &Deed::Waited(leaf, session, ref statement) => (
                self.resource.pool(),
                Observation::Waited(Waited {
                    sequence,
                    leaf,
                    session,
                    was_sat_out: step.was_sat_out,
                }),
                Tally { statement: statement.clone(), ..case },
            ),
            Deed::Took(inner, pool) => (
                self.resource.pool().or(pool.as_ref()),
                Observation::Took { sequence, outer: self.resource.class(), inner: *inner },
                case,
            ),
        };
        pool::observe(pool.map(|pool| &**pool), observation, case);
    }

    /// The waits that its user has been in for `at_least`, unless it may have passed the guard on.
    fn tell_unfinished(&self, state: &mut State, now: Moment, at_least: Duration) {
        let is_users = |step: &&mut Step| step.holder == state.user && !step.is_told;
        for step in state.steps.iter_mut().filter(is_users).filter(|_| state.heirs == 0) {
            if let Some(since) = step.pending_since.filter(|_| now.since(step.began) >= at_least)
                && step.awaited.is_none()
            {
                self.tell(step, Proof::Unfinished, step.waited_ns + now.nanos_since(since));
                (step.is_told, step.waited_ns, step.pending_since) = (true, 0, Some(now));
            }
        }
    }

    fn tell_outlived(&self, next: Option<Origin>) {
        let observation = Observation::Outlived { taken: self.taken, next };
        let case = Tally { count: 1, ..Tally::default() };
        pool::observe(self.resource.pool().map(|pool| &**pool), observation, case);
    }

    /// Whether its user has ended, and nobody is known who might go on with it.
    fn is_abandoned(&self, state: &State) -> bool {
        // Rows are read without a use of the guard.
        let is_at_work = |since| {
            self.resource.statements().is_some_and(|it| it.is_running() || it.last_answer() > since)
        };
        state.heirs == 0 && state.orphaned.is_some_and(|since| !is_at_work(since))
    }

    /// False if `parent` cannot be passing it on.
    pub(super) fn add_heir_of(&self, parent: ActorId) -> bool {
        let mut state = self.state.lock();
        let may_pass_on =
            self.resource.pool().is_some() && state.user == parent && state.heirs < MAX_HEIRS;
        state.heirs += usize::from(may_pass_on);
        may_pass_on
    }

    pub(super) fn remove_heir(&self) {
        self.state.lock().heirs -= 1;
    }

    pub(super) fn holder_ended(self: &Arc<Self>, holder: &Actor) {
        let state = &mut *self.state.lock();
        if holder.kind != Kind::Job && state.user != holder.id {
            state.steps.retain(|step| step.holder != holder.id);
        }
        if state.user != holder.id || self.resource.pool().is_none() {
            return;
        }
        let is_returned = holder.returns_guard.get();
        match (holder.kind, holder.parent) {
            (Kind::Job, Some((parent, _))) if is_returned || self.taker != holder.id => {
                state.user = parent;
            }
            (Kind::MainThread, _) if !self.is_from_async_code || tasks::ancestry()[0] != 0 => {}
            _ if is_returned => {}
            _ => {
                state.orphaned = Some(Moment::now());
                state.steps.iter_mut().for_each(|step| step.is_told = true);
                self.have_watched(state);
            }
        }
    }
}

impl Unfinished for Trail {
    fn is_over(&self) -> bool {
        self.is_over()
    }

    fn review(&self, review: Review, now: Moment) {
        let state = &mut *self.state.lock();
        let patience = |usual| if review == Review::Exit { Duration::ZERO } else { usual };
        let is_due = |since: Moment| now.running_since(since) >= patience(TIME_TO_ADOPT);
        if self.is_abandoned(state) && state.orphaned.take_if(|since| is_due(*since)).is_some() {
            self.tell_outlived(None);
        }
        self.tell_unfinished(state, now, patience(LONG_WAIT));
    }
}
