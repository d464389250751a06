//! The record of each slot, which its guard writes with no lock but that of its thread's stripe.
#![allow(unsafe_code)]

use std::{
    cell::UnsafeCell,
    ops::{Index, IndexMut},
    sync::Arc,
};

use super::{caller::Caller, usage::Usage};
use crate::{clock::Moment, model::Phase, stack::Origin};

/// Which threshold a hold has.
#[derive(Debug, Clone, Copy)]
pub(super) enum Allowance {
    Usual,
    Nanos(u64),
    LongLived,
}

/// What every checkout writes comes first.
#[repr(C, align(64))]
pub(super) struct Entry {
    /// `None` when vacant or reclaimed.
    pub(super) phase: Option<Phase>,
    pub(super) is_flagged: bool,
    pub(super) is_dirty: bool,
    pub(super) since: Moment,
    pub(super) hold_id: u64,
    pub(super) allowance: Allowance,
    /// The holder, or the last one.
    pub(super) borrower: Option<Caller>,

    pub(super) session: Option<i64>,
    pub(super) hook: Option<&'static str>,
    /// Acquires that the holder's owner made later, and whether each was by the same future.
    pub(super) inner: Vec<(Origin, bool)>,
    /// The guard points at it, and writes to it without any lock.
    pub(super) usage: Arc<Usage>,
}

/// Only [`Entries::own`] may be used from a stripe. The rest needs the whole ledger.
#[derive(Default)]
pub(super) struct Entries(Vec<UnsafeCell<Entry>>);

// SAFETY: see the type. `SharedLedger` shows a stripe's holder nothing but its own entry.
unsafe impl Sync for Entries {}

impl Entries {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Gives the new slot's number.
    pub(super) fn add(&mut self) -> u32 {
        let slot = self.0.len() as u32;
        self.0.push(UnsafeCell::new(Entry {
            phase: None,
            since: Moment::default(),
            session: None,
            hook: None,
            borrower: None,
            hold_id: 0,
            allowance: Allowance::Usual,
            is_flagged: false,
            is_dirty: false,
            inner: Vec::new(),
            usage: Arc::new(Usage::of_slot(slot)),
        }));
        slot
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.0.shrink_to_fit();
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (u32, &Entry)> {
        (0..self.len() as u32).map(|slot| (slot, &self[slot]))
    }

    /// # Safety
    /// The caller has a stripe, and nobody else has a guard of this slot or a reference to one.
    #[inline]
    #[allow(clippy::mut_from_ref)]
    pub(super) unsafe fn own(&self, slot: u32) -> &mut Entry {
        // SAFETY: the stripe keeps the holder of the whole out, and other stripes have other slots.
        unsafe { &mut *self.0[slot as usize].get() }
    }
}

impl Index<u32> for Entries {
    type Output = Entry;

    fn index(&self, slot: u32) -> &Entry {
        // SAFETY: see the type.
        unsafe { &*self.0[slot as usize].get() }
    }
}

impl IndexMut<u32> for Entries {
    fn index_mut(&mut self, slot: u32) -> &mut Entry {
        self.0[slot as usize].get_mut()
    }
}
