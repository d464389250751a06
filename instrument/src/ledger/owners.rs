//! Finds the slots that an owner took, in constant time. Each bucket has a lock and a cache line.

use super::caller::{Caller, Lane, OwnerId};
use crate::sync::{Apart, Lock};

/// Of one owner's holds, so many of the newest are known. One task can hold thousands.
const PER_BUCKET: usize = 5;
/// So that two running tasks seldom share one.
const FEWEST_BUCKETS: usize = 32;

/// A hash table. It knows an owner by a hash alone, so its answers are to be checked.
#[derive(Default)]
pub(super) struct Owners(Box<[Apart<Lock<Bucket>>]>);

/// Oldest first.
#[derive(Default)]
#[repr(C, packed)]
struct Bucket {
    len: u8,
    holds: [Hold; PER_BUCKET],
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
struct Hold {
    owner: u32,
    stack: u32,
    slot: u32,
}

#[inline]
fn hash(owner: OwnerId) -> u32 {
    (owner.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

impl Bucket {
    #[inline]
    fn holds(&self) -> &[Hold] {
        &self.holds[..usize::from(self.len)]
    }

    /// Equal stacks are a loop or siblings, and say nothing of nesting.
    #[inline]
    fn has_another(&self, caller: &Caller) -> bool {
        let is_another = |hold: &Hold| {
            let stack = caller.origin.id().0;
            hold.owner == hash(caller.owner) && (hold.stack != stack || stack == 0)
        };
        self.len > 0 && caller.lane != Lane::Trying && self.holds().iter().any(is_another)
    }

    #[inline]
    fn push(&mut self, hold: Hold) {
        if usize::from(self.len) == PER_BUCKET {
            self.make_room();
        }
        self.holds[usize::from(self.len)] = hold;
        self.len += 1;
    }

    /// At the cost of an owner who has several, if there is one.
    #[cold]
    fn make_room(&mut self) {
        let holds = self.holds();
        let has_newer = |&index: &usize| {
            holds[index + 1..].iter().any(|newer| { newer.owner } == { holds[index].owner })
        };
        self.remove((0..holds.len()).find(has_newer).unwrap_or(0));
    }

    #[inline]
    fn remove(&mut self, index: usize) {
        self.len -= 1;
        if index < usize::from(self.len) {
            self.holds.copy_within(index + 1.., index);
        }
    }
}

impl Owners {
    pub(super) fn make_room(&mut self, slots: usize) {
        let buckets = (slots * 2).next_power_of_two().max(FEWEST_BUCKETS);
        if buckets > self.0.len() {
            let old =
                std::mem::replace(&mut self.0, (0..buckets).map(|_| Apart::default()).collect());
            for bucket in old {
                for &hold in bucket.lock().holds() {
                    self.bucket(hold.owner).lock().push(hold);
                }
            }
        }
    }

    /// There are buckets once there is a slot.
    #[inline]
    fn bucket(&self, owner: u32) -> &Lock<Bucket> {
        &self.0[owner as usize & self.0.len().wrapping_sub(1)]
    }

    /// False if the caller's owner holds no slot from another stack for certain.
    #[inline]
    pub(super) fn holds_another(&self, caller: &Caller) -> bool {
        !self.0.is_empty() && self.bucket(hash(caller.owner)).lock().has_another(caller)
    }

    /// Gives what [`holds_another`](Self::holds_another) would have.
    #[inline(always)]
    pub(super) fn insert(&self, caller: &Caller, slot: u32) -> bool {
        let owner = hash(caller.owner);
        let mut bucket = self.bucket(owner).lock();
        let has_another = bucket.has_another(caller);
        bucket.push(Hold { owner, stack: caller.origin.id().0, slot });
        has_another
    }

    #[inline(always)]
    pub(super) fn remove(&self, owner: OwnerId, slot: u32) {
        let mut bucket = self.bucket(hash(owner)).lock();
        if let Some(index) = bucket.holds().iter().position(|hold| hold.slot == slot) {
            bucket.remove(index);
        }
    }

    pub(super) fn slots_of(&self, owner: OwnerId) -> impl Iterator<Item = u32> + use<> {
        let (owner, mut slots) = (hash(owner), [None; PER_BUCKET]);
        for (slot, hold) in slots.iter_mut().zip(self.bucket(owner).lock().holds()) {
            *slot = (hold.owner == owner).then_some(hold.slot);
        }
        slots.into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use std::panic::Location;

    use super::*;

    fn caller(owner: u64) -> Caller {
        let unrecorded = Caller::unrecorded(Location::caller());
        Caller { owner: OwnerId(owner), lane: Lane::Blocking, ..unrecorded }
    }

    #[test]
    fn it_agrees_with_a_plain_list_through_growth_and_removal() {
        assert_eq!(size_of::<Apart<Lock<Bucket>>>(), 64);
        let (mut owners, mut plain) = (Owners::default(), Vec::<Option<u64>>::new());
        let mut random = fastrand::Rng::with_seed(3);
        for step in 0..5_000 {
            if step % 625 == 0 {
                plain.resize(1 << (step / 625), None);
                owners.make_room(plain.len());
            }
            let (slot, owner) = (random.usize(..plain.len()), random.u64(1..400));
            if let Some(holder) = plain[slot].take() {
                owners.remove(OwnerId(holder), slot as u32);
            } else {
                let had_one = plain.contains(&Some(owner));
                assert_eq!(owners.insert(&caller(owner), slot as u32), had_one);
                plain[slot] = Some(owner);
            }
            let mut found: Vec<_> = owners.slots_of(OwnerId(owner)).map(|it| it as usize).collect();
            found.sort();
            let expected: Vec<_> = (0..plain.len()).filter(|&s| plain[s] == Some(owner)).collect();
            assert_eq!(found, expected);
        }
    }

    #[test]
    fn an_owner_with_many_holds_keeps_its_newest_and_pushes_no_other_out() {
        let mut owners = Owners::default();
        owners.make_room(1);
        let bucket_of = |owner| hash(OwnerId(owner)) as usize % FEWEST_BUCKETS;
        let neighbour = (2..).find(|&owner| bucket_of(owner) == bucket_of(1)).unwrap();
        owners.insert(&caller(neighbour), 0);
        (1..=100).for_each(|slot| _ = owners.insert(&caller(1), slot));
        assert_eq!(owners.slots_of(OwnerId(neighbour)).collect::<Vec<_>>(), [0]);
        assert_eq!(owners.slots_of(OwnerId(1)).collect::<Vec<_>>(), [97, 98, 99, 100]);
    }
}
