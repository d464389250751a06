//! The holds that have ended at each stack: lately, and in ordinary times.

use std::{
    ops::{Add, Sub},
    time::Duration,
};

use crate::stack::Origin;

/// Sums over some finished holds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Holds {
    pub(crate) count: u64,
    pub(crate) slot_ns: u64,
    /// The part of that which went on statements.
    pub(crate) database_ns: u64,
    /// Of their lengths in seconds.
    pub(crate) squares: f64,
}

impl Holds {
    /// For holds that are all about as long.
    pub(crate) fn alike(count: u64, slot_ns: u64, database_ns: u64) -> Self {
        let squares = (slot_ns as f64 / 1e9).powi(2) / count.max(1) as f64;
        Self { count, slot_ns, database_ns, squares }
    }

    pub(crate) fn mean(self) -> Option<Duration> {
        self.slot_ns.checked_div(self.count).map(Duration::from_nanos)
    }

    /// The length of the hold that a slot is in at a random moment. Many brief ones do not hide the long.
    pub(crate) fn typical(self) -> Duration {
        Duration::try_from_secs_f64(self.squares * 1e9 / self.slot_ns as f64).unwrap_or_default()
    }
}

impl Add for Holds {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            count: self.count + more.count,
            slot_ns: self.slot_ns.saturating_add(more.slot_ns),
            database_ns: self.database_ns.saturating_add(more.database_ns),
            squares: self.squares + more.squares,
        }
    }
}

impl Sub for Holds {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            count: self.count - earlier.count,
            slot_ns: self.slot_ns - earlier.slot_ns,
            database_ns: self.database_ns - earlier.database_ns,
            squares: self.squares - earlier.squares,
        }
    }
}

/// One stack's sums, and what they were at some earlier rounds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) all: Holds,
    /// At the older and the newer start of the demand window.
    window: [Holds; 2],
    last_round: Holds,
    usual: Holds,
}

impl Totals {
    pub(super) fn end_round(&mut self, was_calm: bool, moves_window: bool) {
        if was_calm {
            self.usual = self.usual + (self.all - self.last_round);
        }
        if moves_window {
            self.window = [self.window[1], self.all];
        }
        self.last_round = self.all;
    }

    pub(super) fn traffic(&self, origin: Option<Origin>) -> Traffic {
        Traffic { origin, recent: self.all - self.window[0], usual: self.usual }
    }
}

/// One stack's finished holds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Traffic {
    /// `None` for those with no stack of their own.
    pub(crate) origin: Option<Origin>,
    /// Those within the demand window.
    pub(crate) recent: Holds,
    /// Those that ended while no caller had to wait long.
    pub(crate) usual: Holds,
}
