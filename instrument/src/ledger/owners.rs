//! Finds the slots that an owner took, in constant time and without allocating.

use super::caller::OwnerId;

const NONE: u32 = u32::MAX;

/// A hash table whose chains are doubly linked through the slots' indices, newest first.
#[derive(Default)]
pub(super) struct Owners {
    heads: Box<[u32]>,
    /// One less than the number of heads, or zero before there are any.
    mask: usize,
    links: Box<[Link]>,
}

#[derive(Clone, Copy)]
struct Link {
    /// Zero while the slot is not held.
    owner: u64,
    previous: u32,
    next: u32,
}

impl Link {
    const UNHELD: Self = Self { owner: 0, previous: NONE, next: NONE };
}

impl Owners {
    /// Makes room for `slots` slots, which is a power of two and more than before.
    pub(super) fn resize(&mut self, slots: usize) {
        let old = std::mem::replace(&mut self.links, vec![Link::UNHELD; slots].into());
        (self.heads, self.mask) = (vec![NONE; slots * 4].into(), slots * 4 - 1);
        for (slot, link) in (0..).zip(old).filter(|(_, link)| link.owner != 0) {
            self.insert(OwnerId(link.owner), slot);
        }
    }

    #[inline]
    fn bucket(&self, owner: u64) -> usize {
        (owner.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & self.mask
    }

    /// False if the owner holds no slot for certain.
    #[inline]
    pub(super) fn may_hold(&self, owner: OwnerId) -> bool {
        self.mask != 0 && self.heads[self.bucket(owner.0)] != NONE
    }

    #[inline]
    pub(super) fn insert(&mut self, owner: OwnerId, slot: u32) {
        let bucket = self.bucket(owner.0);
        let next = self.heads[bucket];
        self.heads[bucket] = slot;
        self.links[slot as usize] = Link { owner: owner.0, previous: NONE, next };
        if next != NONE {
            self.links[next as usize].previous = slot;
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: u32) {
        let link = &mut self.links[slot as usize];
        let Link { owner, previous, next } = *link;
        link.owner = 0;
        if next != NONE {
            self.links[next as usize].previous = previous;
        }
        if previous != NONE {
            self.links[previous as usize].next = next;
        } else {
            let bucket = self.bucket(owner);
            self.heads[bucket] = next;
        }
    }

    /// Visits the owner's newest slots. The walk is bounded, as one task can hold thousands.
    #[inline]
    pub(super) fn each(&self, owner: OwnerId, mut visit: impl FnMut(u32)) {
        if !self.may_hold(owner) {
            return;
        }
        let (mut slot, mut steps) = (self.heads[self.bucket(owner.0)], 0);
        while slot != NONE && steps < 8 {
            let link = self.links[slot as usize];
            if link.owner == owner.0 {
                visit(slot);
            }
            (slot, steps) = (link.next, steps + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list_through_growth_and_removal() {
        let (mut owners, mut plain) = (Owners::default(), Vec::<Option<u64>>::new());
        let mut random = fastrand::Rng::with_seed(3);
        for step in 0..5_000 {
            if step % 625 == 0 {
                plain.resize(1 << (step / 625), None);
                owners.resize(plain.len());
            }
            let (slot, owner) = (random.usize(..plain.len()), random.u64(1..200));
            if plain[slot].take().is_some() {
                owners.remove(slot as u32);
            } else {
                owners.insert(OwnerId(owner), slot as u32);
                plain[slot] = Some(owner);
            }
            let mut found = Vec::new();
            owners.each(OwnerId(owner), |slot| found.push(slot as usize));
            found.sort();
            let expected: Vec<_> = (0..plain.len()).filter(|&s| plain[s] == Some(owner)).collect();
            assert_eq!(found, expected);
        }
    }
}
