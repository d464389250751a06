//! Holds that have not come back by an exit, a close or their time to be reclaimed.

use std::{ops::RangeInclusive, time::Duration};

use super::{
    accounts::Ledger,
    view::{Abandoned, Event, Reclaimed},
};
use crate::{
    clock::{Moment, nanos},
    stack::Lookup,
};

impl Ledger {
    /// Whether a hold that began within `begun` is still out, and is not marked long-lived.
    pub(crate) fn has_hold_from(&self, begun: &RangeInclusive<Moment>) -> bool {
        !self.holds_from(begun).is_empty()
    }

    fn holds_from(&self, begun: &RangeInclusive<Moment>) -> Vec<u32> {
        let is_wanted = |&slot: &u32| {
            let hold = self.hold_view(slot, *begun.end());
            begun.contains(&self.entries[slot].since)
                && hold.is_some_and(|hold| hold.limit(Lookup::KnownOnly).is_some())
        };
        self.held_slots().filter(is_wanted).collect()
    }

    /// Notes the holds that began within `begun` as never returned, and gives their slots.
    pub(crate) fn abandon(
        &mut self,
        how: Abandoned,
        begun: &RangeInclusive<Moment>,
        now: Moment,
    ) -> Vec<u32> {
        let slots = self.holds_from(begun);
        for &slot in &slots {
            if let Some(caller) = self.entries[slot].borrower {
                let user = self.entries[slot].usage.user();
                let is_at_work = || {
                    caller.is_still_at_work() || user.is_some_and(|it| it.is_another_live_thread())
                };
                let is_under_way = how == Abandoned::AtExit && is_at_work();
                let how = if is_under_way { Abandoned::UnderWay } else { how };
                self.note(Event::Abandoned { origin: caller.origin, how }, slot, now);
            }
        }
        slots
    }

    pub(crate) fn reclaim(&mut self, age: Duration, now: Moment) -> Vec<Reclaimed> {
        let Some(begun) = now.0.checked_sub(nanos(age)) else { return Vec::new() };
        let slots = self.abandon(Abandoned::Reclaimed, &(Moment(0)..=Moment(begun)), now);
        let take_back = |slot| {
            self.entries[slot].inner.clear();
            self.end_hold(slot, now);
            self.writer(slot).enter(None, now);
            Reclaimed { slot, session: self.entries[slot].session }
        };
        slots.into_iter().map(take_back).collect()
    }
}
