//! The connects that an upstream pool has under way.

use std::{collections::VecDeque, time::Duration};

use crate::{
    model::Phase,
    recorder::{Moment, Recorder, Slot},
};

/// Connecting slots, oldest first.
///
/// No upstream pool announces a connect, but each starts one for a caller that finds no connection
/// while there is room. So a drop-in works out how many there must be.
#[derive(Debug, Default)]
pub struct Connecting(VecDeque<Slot>);

impl Connecting {
    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes them `count`, keeping the oldest.
    pub fn resize(&mut self, recorder: &Recorder, count: usize) {
        self.0.resize_with(count, || recorder.slot(Phase::Connecting));
    }

    /// Makes them at most `count`, keeping the oldest.
    pub fn truncate(&mut self, count: usize) {
        self.0.truncate(count);
    }

    /// Ends the oldest, and says how long it took.
    pub fn end_oldest(&mut self) -> Option<Duration> {
        self.0.pop_front().map(|slot| Moment::now().since(slot.since()))
    }

    /// Ends that of a caller who asked at `asked`, and says how long it took.
    pub fn end_first_after(&mut self, asked: Moment) -> Option<Duration> {
        let index = self.0.iter().position(|slot| slot.since() >= asked)?;
        self.0.remove(index).map(|slot| Moment::now().since(slot.since()))
    }
}
