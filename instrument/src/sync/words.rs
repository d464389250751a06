//! A cache line of words, which threads claim and free with no lock.
//!
//! Each of the first stripes has a word that only its holder claims, with a plain store. The rest
//! are claimed with an atomic operation. A word that is not zero belongs to whoever will free it,
//! so that too is a plain store. A word leads to no other memory, so no order is needed.

use std::sync::atomic::Ordering::Relaxed;

use super::AtomicU64;

const WORDS: usize = 8;
/// Threads move to later stripes only when they meet, so these are the ones in most use.
const RESERVED: usize = 4;
pub(crate) const SHARED: usize = WORDS - RESERVED;

#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Words([AtomicU64; WORDS]);

impl Words {
    /// Zero stands for a free one. The index of each is a stripe that may claim it.
    #[inline]
    pub(crate) fn read(&self) -> [u64; WORDS] {
        std::array::from_fn(|index| self.0[index].load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |all, cell| all | cell.load(Relaxed)) == 0
    }

    /// For the holder of `stripe`. False if none is free for it.
    #[inline]
    pub(crate) fn claim(&self, stripe: usize, word: u64) -> bool {
        if let Some(own) = self.0[..RESERVED].get(stripe).filter(|own| own.load(Relaxed) == 0) {
            own.store(word, Relaxed);
            return true;
        }
        self.replace(0, word)
    }

    /// The ones that [`replace`](Self::replace) can take.
    pub(crate) fn read_shared(&self) -> [u64; SHARED] {
        std::array::from_fn(|index| self.0[RESERVED + index].load(Relaxed))
    }

    /// Puts `word` in the place of `old`. It may go with that, if that is being freed just then.
    pub(crate) fn replace(&self, old: u64, word: u64) -> bool {
        let mut places = self.0[RESERVED..].iter().filter(|cell| cell.load(Relaxed) == old);
        places.any(|cell| cell.compare_exchange(old, word, Relaxed, Relaxed).is_ok())
    }

    /// Frees the caller's own word, unless that has been replaced.
    #[inline]
    pub(crate) fn free(&self, is_own: impl Fn(u64) -> bool) {
        if let Some(cell) = self.0.iter().find(|cell| is_own(cell.load(Relaxed))) {
            cell.store(0, Relaxed);
        }
    }
}
