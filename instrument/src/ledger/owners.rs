//! Finds the slots that an owner took, in constant time and with no lock.

use super::caller::{AcquireKind, Caller, OwnerId};
use crate::sync::words::{SHARED, Words};

/// So that two running tasks seldom share one.
const FEWEST_BUCKETS: usize = 32;
/// Of an owner's hash and of a slot's number.
const BITS: u32 = 24;
const MASK: u32 = (1 << BITS) - 1;

/// A hash table. It knows an owner by a hash alone, so its answers are to be checked.
///
/// One task can hold thousands. A full bucket forgets a hold of an owner who has several.
#[derive(Default)]
pub(super) struct Owners(Box<[Words]>);

/// A stack's id, an owner's hash, and one more than a slot.
#[derive(Clone, Copy)]
struct Hold(u64);

#[inline]
fn hash(owner: OwnerId) -> u32 {
    (owner.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32 & MASK
}

impl Hold {
    #[inline]
    fn new(caller: &Caller, slot: u32) -> Self {
        let (stack, owner) = (u64::from(caller.origin.id().0), u64::from(hash(caller.owner)));
        Self((stack << BITS | owner) << BITS | u64::from((slot + 1) & MASK))
    }

    fn stack(self) -> u16 {
        (self.0 >> (2 * BITS)) as u16
    }

    fn owner(self) -> u32 {
        (self.0 >> BITS) as u32 & MASK
    }

    #[inline]
    fn slot(self) -> Option<u32> {
        (self.0 as u32 & MASK).checked_sub(1)
    }

    /// Each with a stripe that may put it in a bucket.
    fn all_in(bucket: &Words) -> impl Iterator<Item = (usize, Self)> + use<> {
        bucket.read().into_iter().map(Self).enumerate().filter(|(_, hold)| hold.slot().is_some())
    }

    #[inline]
    fn add_to(self, bucket: &Words, stripe: usize) {
        while !bucket.claim(stripe, self.0) && !self.push_into(bucket) {}
    }

    #[cold]
    fn push_into(self, bucket: &Words) -> bool {
        let mut holds = bucket.read_shared().map(Self);
        // So that it is not always the newest that goes.
        holds.rotate_left(self.0 as usize % SHARED);
        let is_one_of_several = |hold: &&Self| {
            Self::all_in(bucket).filter(|(_, it)| it.owner() == hold.owner()).count() > 1
        };
        bucket.replace(holds.iter().find(is_one_of_several).unwrap_or(&holds[0]).0, self.0)
    }
}

impl Owners {
    /// One that knows of no hold, for a ledger that has slots already.
    pub(super) fn smallest() -> Self {
        Self(Box::new([Words::default()]))
    }

    pub(super) fn make_room(&mut self, slots: usize) {
        let buckets = (slots * 2).next_power_of_two().max(FEWEST_BUCKETS);
        if buckets > self.0.len() {
            let old =
                std::mem::replace(&mut self.0, (0..buckets).map(|_| Words::default()).collect());
            for (stripe, hold) in old.iter().flat_map(Hold::all_in) {
                hold.add_to(self.bucket(hold.owner()), stripe);
            }
        }
    }

    /// There are buckets once there is a slot.
    #[inline]
    fn bucket(&self, owner: u32) -> &Words {
        &self.0[owner as usize & self.0.len().wrapping_sub(1)]
    }

    fn holds_of(&self, owner: OwnerId) -> impl Iterator<Item = Hold> + use<> {
        let owner = hash(owner);
        let holds = Hold::all_in(self.bucket(owner)).map(|(_, hold)| hold);
        holds.filter(move |hold| hold.owner() == owner)
    }

    /// False if the caller's owner holds no slot from another stack for certain.
    pub(super) fn holds_another(&self, caller: &Caller) -> bool {
        // Equal stacks are a loop or siblings, and say nothing of nesting.
        let stack = Hold::new(caller, 0).stack();
        !self.0.is_empty()
            && caller.acquire != AcquireKind::Trying
            && self.holds_of(caller.owner).any(|hold| hold.stack() != stack || stack == 0)
    }

    /// For the holder of `stripe`. Gives what [`holds_another`](Self::holds_another) would have.
    #[inline(always)]
    pub(super) fn insert(&self, caller: &Caller, slot: u32, stripe: usize) -> bool {
        let bucket = self.bucket(hash(caller.owner));
        let holds_another = !bucket.is_empty() && self.holds_another(caller);
        Hold::new(caller, slot).add_to(bucket, stripe);
        holds_another
    }

    #[inline(always)]
    pub(super) fn remove(&self, owner: OwnerId, slot: u32) {
        self.bucket(hash(owner)).free(|word| Hold(word).slot() == Some(slot));
    }

    pub(super) fn slots_of(&self, owner: OwnerId) -> impl Iterator<Item = u32> + use<> {
        self.holds_of(owner).filter_map(Hold::slot)
    }
}

#[cfg(test)]
mod tests {
    use std::panic::Location;

    use super::*;

    fn caller(owner: u64) -> Caller {
        let unrecorded = Caller::unrecorded(Location::caller());
        Caller { owner: OwnerId(owner), acquire: AcquireKind::Blocking, ..unrecorded }
    }

    #[test]
    fn it_agrees_with_a_plain_list_through_growth_and_removal() {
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
                assert_eq!(owners.insert(&caller(owner), slot as u32, step % 7), had_one);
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
        owners.insert(&caller(neighbour), 0, 0);
        (1..=100).for_each(|slot| _ = owners.insert(&caller(1), slot, 0));
        assert_eq!(owners.slots_of(OwnerId(neighbour)).collect::<Vec<_>>(), [0]);
        let mut known: Vec<_> = owners.slots_of(OwnerId(1)).collect();
        known.sort();
        assert_eq!(known, [97, 98, 99, 100]);
    }
}
