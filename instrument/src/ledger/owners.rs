//! Finds the slots that an owner took, in constant time and without allocating.

use super::caller::OwnerId;

const NONE: u32 = u32::MAX;

/// A hash table whose chains are doubly linked through the slots' indices, newest first.
#[derive(Default)]
pub(super) struct Owners {
    /// A power of two long, and at least twice as long as `links`.
    heads: Vec<u32>,
    links: Vec<Link>,
}

#[derive(Clone, Copy)]
struct Link {
    /// Zero while the slot is not held.
    owner: u64,
    previous: u32,
    next: u32,
}

impl Owners {
    /// Makes room for the next slot index.
    pub(super) fn grow(&mut self) {
        self.links.push(Link { owner: 0, previous: NONE, next: NONE });
        if self.heads.len() < self.links.len() * 2 {
            self.heads = vec![NONE; (self.links.len() * 4).next_power_of_two()];
            for slot in 0..self.links.len() {
                if self.links[slot].owner != 0 {
                    self.insert(OwnerId(self.links[slot].owner), slot as u32);
                }
            }
        }
    }

    #[inline(always)]
    fn bucket(&self, owner: u64) -> usize {
        (owner.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & (self.heads.len() - 1)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, owner: OwnerId, slot: u32) {
        let bucket = self.bucket(owner.0);
        let next = std::mem::replace(&mut self.heads[bucket], slot);
        self.links[slot as usize] = Link { owner: owner.0, previous: NONE, next };
        if next != NONE {
            self.links[next as usize].previous = slot;
        }
    }

    #[inline(always)]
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
    #[inline(always)]
    pub(super) fn each(&self, owner: OwnerId, mut visit: impl FnMut(u32)) {
        if self.heads.is_empty() {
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
            if step % 25 == 0 {
                owners.grow();
                plain.push(None);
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
