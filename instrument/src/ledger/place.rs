//! How a guard reaches its ledger and its slot, with no reference count.
#![allow(unsafe_code)]

use std::{ops::Deref, ptr::NonNull, sync::Arc, thread};

use super::{
    accounts::Ledger, dirty::DirtyReason, entries::Entry, shared::SharedLedger, usage::Usage,
    writer::Writer,
};
use crate::{clock::Moment, stack::Origin};

/// A guard's pointer to its ledger, or to a part that the ledger never lets go of.
///
/// Guards are made only through a pool's handle. The last handle leaves a reference with
/// [`Ledger::close`], and that is given up only when no guard is counted any more.
pub(super) struct Counted<T>(pub(super) NonNull<T>);

// SAFETY: it is a shared reference in all but lifetime.
unsafe impl<T: Sync> Send for Counted<T> {}

// SAFETY: as above.
unsafe impl<T: Sync> Sync for Counted<T> {}

impl<T> Counted<T> {
    #[inline]
    pub(super) fn to(shared: &Arc<T>) -> Self {
        Self(NonNull::from(&**shared))
    }
}

impl<T> Clone for Counted<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Counted<T> {}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: see the type. No guard uses it after `end` has stopped counting that guard.
        unsafe { self.0.as_ref() }
    }
}

impl Counted<SharedLedger> {
    /// A guard's last change. After the last guard of a pool without handles, the ledger goes.
    #[cold]
    pub(super) fn end<R>(self, uncount: impl FnOnce(&mut Ledger) -> R) -> R {
        let (result, on_end) = {
            let mut ledger = self.lock();
            (uncount(&mut ledger), ledger.take_if_ended())
        };
        if let Some(on_end) = on_end {
            on_end();
        }
        result
    }
}

/// Where a slot is. Each slot has one, which its guard owns.
pub(super) struct Place {
    pub(super) ledger: Counted<SharedLedger>,
    pub(super) usage: Counted<Usage>,
}

impl Place {
    #[inline]
    pub(super) fn of(ledger: Counted<SharedLedger>, writer: &Writer<'_>) -> Self {
        Self { ledger, usage: Counted::to(&writer.entry.usage) }
    }

    /// Takes a vacant slot, and lets `fill` say what it is.
    #[inline(always)]
    pub(super) fn occupy<R>(
        ledger: &Arc<SharedLedger>,
        mut fill: impl FnMut(&mut Writer<'_>) -> R,
    ) -> (Self, R) {
        ledger.occupy(|mut writer| (Self::of(Counted::to(ledger), &writer), fill(&mut writer)))
    }

    /// For a guard that hands its place on, and is forgotten.
    #[inline]
    pub(super) fn moved(&self) -> Self {
        Self { ledger: self.ledger, usage: self.usage }
    }

    #[inline(always)]
    pub(super) fn write<R>(&mut self, change: impl FnOnce(&mut Writer<'_>) -> R) -> R {
        // SAFETY: this is the slot's only place, and we have it to ourselves.
        unsafe { self.ledger.write(self.usage.slot, |mut writer| change(&mut writer)) }
    }

    /// Takes the whole ledger.
    #[cold]
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut Ledger, u32) -> R) -> R {
        change(&mut self.ledger.lock(), self.usage.slot)
    }

    pub(super) fn entry<R>(&self, visit: impl FnOnce(&mut Entry) -> R) -> R {
        self.change(|ledger, slot| visit(&mut ledger.entries[slot]))
    }

    /// Ends a hold that gives rise to no event, and then lets `next` move the slot on.
    #[inline(always)]
    pub(super) fn end_ordinary_hold(
        &mut self,
        now: Moment,
        next: impl FnOnce(&mut Writer<'_>),
    ) -> Option<Origin> {
        let is_panicking = thread::panicking();
        self.write(|writer| {
            if is_panicking || !writer.is_ordinary_return(now) {
                return None;
            }
            writer.end_hold(now).inspect(|_| next(writer))
        })
    }

    pub(super) fn dirty(&self, reason: DirtyReason, action: &'static str) {
        let now = Moment::now();
        self.change(|ledger, slot| ledger.dirty(slot, reason, action, now));
    }
}
