//! The two ways into a ledger: a guard writes its own slot in its thread's stripe, and all else takes the whole.
#![allow(unsafe_code)]

use std::{
    any::Any,
    mem,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use super::{
    accounts::Ledger,
    caller::Caller,
    stripe::Stripe,
    writer::{News, Writer},
};
use crate::{
    clock::Moment,
    host::tasks,
    sync::striped::{Striped, Whole},
};

pub(crate) struct SharedLedger {
    striped: Striped<Stripe, Ledger>,
    pub(crate) attached: OnceLock<Arc<dyn Any + Send + Sync>>,
}

impl SharedLedger {
    pub(crate) fn new(ledger: Ledger) -> Self {
        Self { striped: Striped::new(ledger), attached: OnceLock::new() }
    }

    /// The whole ledger at one moment, with the stripes summed.
    pub(crate) fn lock(&self) -> Whole<'_, Stripe, Ledger> {
        let mut ledger = self.striped.whole(None, Ledger::gather).expect("there is no deadline");
        ledger.gather_own();
        ledger
    }

    /// Frees all but what its guards need in order to end.
    pub(crate) fn shed(&self) {
        let empty = |ledger: &mut Ledger, stripe: &mut Stripe| {
            ledger.gather(stripe);
            stripe.durations = Default::default();
        };
        let _rest = self.striped.whole(None, empty).map(|mut ledger| ledger.shed());
    }

    /// # Safety
    /// The caller has the slot's guard, or has just taken the slot, and nobody has a reference to that.
    #[inline(always)]
    pub(super) unsafe fn write<R>(&self, slot: u32, change: impl FnOnce(Writer<'_>) -> R) -> R {
        // SAFETY: the caller's promise.
        self.striped.in_stripe(|stripe, ledger| change(unsafe { writer(stripe, ledger, slot) }))
    }

    /// Takes a vacant slot, and lets `fill` say what it is.
    #[inline(always)]
    pub(super) fn occupy<R>(&self, mut fill: impl FnMut(Writer<'_>) -> R) -> R {
        self.with_vacant(|stripe, ledger, near| {
            let slot = near.or_else(|| ledger.common.queue.lock().vacant.pop())?;
            // SAFETY: it was vacant, and we alone have taken it.
            Some(fill(unsafe { writer(stripe, ledger, slot) }))
        })
    }

    /// Gives `occupy` this stripe's vacant slot, if any. If it finds none, it is called again with one.
    #[inline(always)]
    fn with_vacant<R>(
        &self,
        mut occupy: impl FnMut(&mut Stripe, &Ledger, Option<u32>) -> Option<R>,
    ) -> R {
        let mut found = None;
        loop {
            let occupied = self.striped.in_stripe(|stripe, ledger| {
                let near = found.or_else(|| stripe.vacant.take());
                occupy(stripe, ledger, near)
            });
            match occupied {
                Some(occupied) => return occupied,
                None => found = Some(self.find_vacant()),
            }
        }
    }

    /// Taking another stripe's slot is for a full pool: that stripe would soon take it back.
    #[cold]
    fn find_vacant(&self) -> u32 {
        let mut ledger = self.lock();
        let has_room = ledger.common.limits.max.is_none_or(|max| ledger.entries.len() < max);
        if has_room { ledger.grow() } else { ledger.take_vacant() }
    }

    /// Gives the wait's key.
    #[inline]
    pub(super) fn begin_wait(&self, caller: &Caller) -> usize {
        let ancestry = tasks::ancestry();
        let (key, may_be_nested) = self.striped.in_stripe(|stripe, Ledger { common, .. }| {
            stripe.sums.arrivals += 1;
            let key = common.queue.join(caller, ancestry, |waiting| common.is_crowded(waiting));
            (key, common.owners.holds_another(caller))
        });
        if may_be_nested {
            self.lock().note_inner(caller);
        }
        key
    }

    /// Ends the wait at `key` with a slot that was not counted here. `then` sees it filled in.
    #[inline]
    pub(super) fn occupy_for_waiter<R>(
        &self,
        key: usize,
        now: Moment,
        mut then: impl FnMut(&Writer<'_>, News) -> R,
    ) -> R {
        self.with_vacant(|stripe, ledger, near| {
            let mut waits = ledger.common.queue.lock();
            let slot = near.or_else(|| waits.vacant.pop())?;
            // SAFETY: it was vacant, and we alone have taken it.
            let mut writer = unsafe { writer(stripe, ledger, slot) };
            let news = writer.lend_to_waiter(waits, key, now);
            Some(then(&writer, news))
        })
    }
}

/// # Safety
/// As for [`SharedLedger::write`].
#[inline(always)]
unsafe fn writer<'a>(stripe: &'a mut Stripe, ledger: &'a Ledger, slot: u32) -> Writer<'a> {
    // SAFETY: the caller's promise, and the stripe.
    Writer { slot, entry: unsafe { ledger.entries.own(slot) }, stripe, common: &ledger.common }
}

/// A ledger that nobody can enter until this is dropped.
pub(crate) struct Shut {
    /// Borrows from the next field, and is dropped before it.
    _whole: Whole<'static, Stripe, Ledger>,
    _ledger: Arc<SharedLedger>,
}

impl Shut {
    /// `None` after a second: a signal handler may have interrupted a writer on this very thread.
    pub(crate) fn new(ledger: Arc<SharedLedger>) -> Option<Self> {
        let whole =
            ledger.striped.whole(Some(Instant::now() + Duration::from_secs(1)), |_, _| ())?;
        // SAFETY: only the lifetime changes, and the ledger is kept for all of it.
        let whole = unsafe { mem::transmute::<Whole<'_, _, _>, Whole<'static, _, _>>(whole) };
        Some(Self { _whole: whole, _ledger: ledger })
    }
}
