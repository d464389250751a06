//! The state's lock, and the pockets by which a checkout and a return get past it.
//!
//! A pocket keeps the connection that its stripe of threads gave back last, for the next to ask
//! there. It is open only while the state would simply keep such a connection idle. All else begins
//! by emptying and shutting the pockets, so the state machine never knows of them, and nobody waits
//! while a connection lies in one. Lock order: the state, then one pocket.

use std::ops::{Deref, DerefMut};

use super::{Actions, Apart, Lock, LockGuard, Member, STRIPES, State, Stripes, Terms, Time, here};

pub(crate) struct SharedState<T, E> {
    pockets: Stripes<Lock<Pocket<T>>>,
    inner: Apart<Lock<Inner<T, E>>>,
}

#[repr(C)]
struct Inner<T, E> {
    /// A bit for each pocket that is open.
    open: u32,
    state: State<T, E>,
}

struct Pocket<T> {
    /// `None` while it is shut.
    terms: Option<Terms>,
    member: Option<Box<Member<T>>>,
}

/// The state, with every idle connection in it.
pub(crate) struct Locked<'a, T, E>(LockGuard<'a, Inner<T, E>>);

impl<T, E> SharedState<T, E> {
    pub(crate) fn new(state: State<T, E>) -> Self {
        Self { pockets: Stripes::default(), inner: Apart(Lock::new(Inner { open: 0, state })) }
    }

    #[inline]
    pub(crate) fn lock(&self) -> Locked<'_, T, E> {
        self.with_pockets_shut(self.inner.lock())
    }

    #[inline]
    fn with_pockets_shut<'a>(&self, mut inner: LockGuard<'a, Inner<T, E>>) -> Locked<'a, T, E> {
        if inner.open != 0 {
            self.shut_pockets(&mut inner);
        }
        Locked(inner)
    }

    #[cold]
    fn shut_pockets(&self, inner: &mut Inner<T, E>) {
        let open = std::mem::take(&mut inner.open);
        let numbers = (0..STRIPES).filter(|number| open & 1 << number != 0);
        for pocket in numbers.filter_map(|number| self.pockets.get(number)) {
            let mut pocket = pocket.lock();
            pocket.terms = None;
            pocket.member.take().into_iter().for_each(|member| inner.state.keep_idle(member));
        }
    }

    /// An idle connection that needs no check, or else the state, for the caller to join the line.
    #[inline(always)]
    pub(crate) fn take_ready(&self, now: Time) -> Result<Box<Member<T>>, Locked<'_, T, E>> {
        let pocket = self.pockets.get(here());
        let own = pocket.and_then(|it| it.lock().member.take_if(|member| member.is_ready(now)));
        own.map_or_else(|| self.take_any_ready(now), Ok)
    }

    #[inline(never)]
    fn take_any_ready(&self, now: Time) -> Result<Box<Member<T>>, Locked<'_, T, E>> {
        let mut inner = self.inner.lock();
        if let Some(member) = inner.state.take_ready(now) {
            return Ok(member);
        }
        let mut state = self.with_pockets_shut(inner);
        state.take_ready(now).ok_or(state)
    }

    /// Puts a clean connection in this stripe's pocket. Gives it back if that is shut or full.
    #[inline(always)]
    pub(crate) fn pocket(&self, mut member: Box<Member<T>>, now: Time) -> Option<Box<Member<T>>> {
        let Some(mut pocket) = self.pockets.get(here()).map(Lock::lock) else {
            return Some(member);
        };
        if pocket.member.is_some() || !pocket.terms.is_some_and(|it| it.renew(&mut member, now)) {
            return Some(member);
        }
        pocket.member.replace(member)
    }

    /// As [`State::put`], for one that [`pocket`](Self::pocket) gave back.
    #[inline]
    pub(crate) fn put(&self, mut member: Box<Member<T>>, now: Time, actions: &mut Actions<T>) {
        let mut inner = self.inner.lock();
        let Some(terms) = inner.state.terms().filter(|it| it.renew(&mut member, now)) else {
            return self.with_pockets_shut(inner).put(member, now, actions);
        };
        let (number, shut) = (here(), || Lock::new(Pocket { terms: None, member: None }));
        let mut pocket = self.pockets.get_or_init(number, shut).lock();
        inner.open |= 1 << number;
        pocket.terms = Some(terms);
        pocket.member.replace(member).into_iter().for_each(|older| inner.state.keep_idle(older));
    }
}

impl<T, E> Deref for Locked<'_, T, E> {
    type Target = State<T, E>;

    #[inline]
    fn deref(&self) -> &State<T, E> {
        &self.0.state
    }
}

impl<T, E> DerefMut for Locked<'_, T, E> {
    #[inline]
    fn deref_mut(&mut self) -> &mut State<T, E> {
        &mut self.0.state
    }
}
