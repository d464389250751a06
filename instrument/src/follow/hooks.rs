//! What a woven pool and a woven Tokio call.

use std::{cell::LazyCell, fmt, panic::Location, sync::Arc, task::Waker};

use super::{
    actor::Point,
    holder::Holder,
    observation::Leaf,
    pool::FollowedPool,
    trail::{Act, Resource, Sighting, Trail},
};
use crate::{
    clock::Moment,
    host::tasks::{self, TaskCell},
    ledger::{
        caller::{AcquireKind, Caller},
        statements::Statements,
    },
    model::StackId,
    stack::{self, Link, Origin},
};

/// Parts of the names of guards, and of what applications wrap them in.
const GUARD_WORDS: [&str; 6] = ["Conn", "Transaction", "Object", "Client", "Tx", "Db"];

impl Point {
    /// With no stack once half the table of those is used, as checkouts need the rest.
    #[inline(never)]
    pub(super) fn here(waker: Option<&Waker>) -> Self {
        let location = Location::caller();
        let mut origin = if stack::is_half_full() {
            Origin::without_stack(location)
        } else {
            Origin::capture(location)
        };
        if let Some(job @ Link::Job(_)) = tasks::link() {
            origin = origin.joined(job);
        }
        let acquire = waker
            .map_or(AcquireKind::Blocking, |it| AcquireKind::Waker(tasks::real(it).data().addr()));
        Self { origin, acquire }
    }
}

/// The current holder has taken `resource` at `here`. One that `may_wait` for it has an order.
pub(super) fn take(resource: Resource, here: Point, may_wait: bool) -> Option<Arc<Trail>> {
    Holder::current(|holder| {
        for held in holder.held().iter().filter(|_| may_wait) {
            if held.trail.resource.class() != resource.class() {
                held.trail.note(&holder.actor, held.first, here, Act::Take(&resource));
            }
        }
        let trail = Arc::new(Trail::new(resource, here.origin, &holder.actor));
        holder.has(&trail, || here);
        trail
    })
}

/// Lives beside a checkout, and is dropped just before that ends.
pub struct Hold {
    origin: Origin,
    trail: Option<Arc<Trail>>,
}

impl Hold {
    #[inline]
    pub(crate) fn new(
        pool: Option<&Arc<FollowedPool>>,
        caller: &Caller,
        statements: &Statements,
    ) -> Self {
        let trail = pool.and_then(|pool| {
            let resource = Resource::Connection(pool.clone(), statements.clone());
            let here = Point { origin: caller.origin, acquire: caller.acquire };
            take(resource, here, caller.acquire != AcquireKind::Trying)
        });
        Self { origin: caller.origin, trail }
    }

    /// The current task or thread reaches through the guard.
    #[inline]
    pub fn used(&self) {
        self.origin.note(stack::Sighting::Use, tasks::link);
        if let Some(trail) = self.trail.as_ref().filter(|trail| !trail.is_over()) {
            note_use(trail);
        }
    }

    /// It is about to be dropped, and leaves the connection with these `statements`.
    #[inline]
    pub fn end(&self, statements: &Statements) {
        statements.end_hold(self.origin);
    }

    /// It is meant to last, so nothing that its holder does is a hazard.
    pub fn mark_long_lived(&self) {
        self.trail.iter().for_each(|trail| trail.end());
    }
}

fn note_use(trail: &Arc<Trail>) {
    let here = LazyCell::new(|| Point::here(None));
    Holder::current(|holder| {
        holder.has(trail, || *here);
        trail.sight(Some(&holder.actor), Sighting::Use, || here.origin);
    });
}

fn note_drop(trail: &Trail) {
    let here = LazyCell::new(|| Point::here(None).origin);
    if Holder::if_any(|holder| trail.sight(Some(&holder.actor), Sighting::Drop, || *here)).is_none()
    {
        trail.sight(None, Sighting::Drop, || *here);
    }
    trail.end();
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        if let Some(trail) = self.trail.as_ref().filter(|trail| !trail.is_over()) {
            note_drop(trail);
        }
    }
}

impl fmt::Debug for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// A leaf has been polled. `id` is that of the task which it awaits, or of the pool that opened its socket.
///
/// `None` is a leaf that is no hazard.
pub fn polled(leaf: Option<Leaf>, id: u64, waker: &Waker, is_pending: bool) {
    Holder::if_any(|holder| {
        if let Some(leaf) = leaf {
            let here = LazyCell::new(|| Point::here(Some(waker)));
            let awaited = (leaf == Leaf::Task).then_some(id);
            let leaf =
                if awaited.is_some() && holder.has_started_job(id) { Leaf::Job } else { leaf };
            let act = Act::Poll { leaf, awaited, is_pending };
            for held in holder.held().iter().filter(|held| held.trail.minds(leaf, id)) {
                held.trail.note(&holder.actor, held.first, *here, act);
            }
        }
        if is_pending {
            holder.actor.suspended.set(Moment::now());
        }
    });
}

/// The current task or thread has made the task of `cell`.
pub fn spawned(cell: &mut TaskCell, id: u64) {
    let child = match cell.link() {
        // Tokio starts its own without a stack.
        Some(Link::Job(started)) if started.id() != StackId(0) => {
            Holder::current(|parent| parent.job(id))
        }
        Some(Link::Task(_)) => Holder::if_any(Holder::heir).flatten(),
        _ => None,
    };
    if let Some(child) = child {
        cell.set_local(Box::new(child));
    }
}

/// The current task ends with a value of the type `output`.
pub fn finishing(output: &str) {
    Holder::if_any(|holder| holder.actor.returns_guard.set(may_have_guard(output)));
}

fn may_have_guard(output: &str) -> bool {
    let without_error =
        output.strip_prefix("core::result::Result<").and_then(|both| both.rsplit_once(", "));
    let value = without_error.map_or(output, |(value, _)| value);
    GUARD_WORDS.iter().any(|word| value.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_value_of_a_result_may_have_a_guard() {
        assert!(may_have_guard("core::result::Result<r2d2::PooledConnection<M>, r2d2::Error>"));
        assert!(may_have_guard("(u32, shop::DbConn)"));
        assert!(!may_have_guard("core::result::Result<(), sea_orm::DbErr>"));
    }
}
