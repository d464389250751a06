//! The pools of other copies of this crate in the process.

use crate::{
    model::{Snapshot, StackId},
    process::Mutex,
};

/// Above every id that one copy gives out.
const ID_STEP: u64 = 1 << 40;
const STACK_STEP: u32 = 1 << 20;

/// Gives another copy's snapshot.
pub(crate) type Guest = fn() -> Option<Snapshot>;

static GUESTS: Mutex<Vec<Guest>> = Mutex::new(Vec::new());

pub(crate) fn add(guest: Guest) {
    let mut guests = GUESTS.lock();
    // A forked child's guest comes again.
    if !guests.iter().any(|&known| std::ptr::fn_addr_eq(known, guest)) {
        guests.push(guest);
    }
}

pub(super) fn add_their_pools(ours: &mut Snapshot) {
    let guests = GUESTS.lock().clone();
    for (number, guest) in (1..).zip(guests) {
        if let Some(theirs) = guest() {
            merge(ours, theirs, number);
        }
    }
}

fn merge(ours: &mut Snapshot, mut theirs: Snapshot, number: u32) {
    let step = ID_STEP * u64::from(number);
    let moved = |id: StackId| if id.0 == 0 { id } else { StackId(id.0 + STACK_STEP * number) };
    for mut pool in theirs.pools {
        pool.id += step;
        while ours.pools.iter().any(|other| other.name == pool.name) {
            let of_pool = theirs.findings.iter_mut().filter(|finding| finding.pool == pool.name);
            of_pool.for_each(|finding| finding.pool += "#2");
            pool.name += "#2";
        }
        let stacks = (pool.holders.iter_mut().map(|holder| &mut holder.stack))
            .chain(pool.waiters.iter_mut().map(|waiter| &mut waiter.stack))
            .chain(pool.sites.iter_mut().map(|site| &mut site.stack))
            .chain(pool.timeline.iter_mut().map(|hold| &mut hold.stack));
        stacks.for_each(|stack| *stack = moved(*stack));
        ours.pools.push(pool);
    }
    theirs.findings.iter_mut().for_each(|finding| finding.id += step);
    ours.findings.append(&mut theirs.findings);
    ours.findings.sort_by_key(|finding| finding.time_ms);
    ours.active_findings.extend(theirs.active_findings.iter().map(|id| id + step));
    ours.stacks.extend(theirs.stacks.into_iter().map(|(id, frames)| (moved(id), frames)));
    ours.dropped.stacks += theirs.dropped.stacks;
    ours.dropped.findings += theirs.dropped.findings;
    ours.process.source_root = ours.process.source_root.take().or(theirs.process.source_root);
}
