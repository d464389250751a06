//! Playing a recording.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Control, Feed, Link, Playhead, Update};
use crate::recording::Recording;

const SPEEDS: [f64; 9] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0];
const TRUE_SPEED: usize = 2;

pub(crate) struct Replay {
    recording: Recording,
    marks_ms: Arc<[u64]>,
    position: Duration,
    /// The entry at `position`. Kept apart, as entries may share a time.
    index: usize,
    shown: Option<usize>,
    speed: usize,
    playing: bool,
    polled: Option<Instant>,
    news: Update,
}

impl Replay {
    pub(crate) fn new(recording: Recording) -> Self {
        let marked = recording.entries().iter().filter(|entry| !entry.raised.is_empty());
        let notice = recording.damage().map(|damage| format!("recording: {damage}"));
        Self {
            marks_ms: marked.map(|entry| entry.at_ms).collect(),
            recording,
            position: Duration::ZERO,
            index: 0,
            shown: None,
            speed: TRUE_SPEED,
            playing: true,
            polled: None,
            news: Update { notice, ..Update::default() },
        }
    }

    fn last(&self) -> usize {
        self.recording.entries().len() - 1
    }

    fn seek(&mut self, position: Duration) {
        self.position = position.min(Duration::from_millis(self.recording.length_ms()));
        let at_ms = self.position.as_millis() as u64;
        self.index = self.recording.entries().partition_point(|entry| entry.at_ms <= at_ms) - 1;
    }

    fn stop_at(&mut self, index: usize) {
        self.index = index.min(self.last());
        self.position = Duration::from_millis(self.recording.entries()[self.index].at_ms);
        self.playing = false;
    }

    fn jump(&mut self, mut candidates: impl Iterator<Item = usize>, otherwise: &str) {
        let entries = self.recording.entries();
        match candidates.find_map(|index| Some((index, *entries[index].raised.first()?))) {
            Some((index, finding)) => {
                self.stop_at(index);
                self.news.finding = Some(finding);
            }
            None => self.news.notice = Some(otherwise.into()),
        }
    }
}

impl Feed for Replay {
    fn poll(&mut self, now: Instant) -> Update {
        let passed = now.saturating_duration_since(self.polled.replace(now).unwrap_or(now));
        if self.playing {
            self.seek(self.position + passed.mul_f64(SPEEDS[self.speed]));
            self.playing = self.index < self.last();
        }
        let mut update = std::mem::take(&mut self.news);
        if self.shown.replace(self.index) != Some(self.index) {
            match self.recording.snapshot(self.index) {
                Ok(snapshot) => update.snapshot = Some(snapshot),
                Err(error) => update.notice = Some(crate::messages::explain(&error)),
            }
        }
        update.link = Link::Replay(Playhead {
            at_ms: self.position.as_millis() as u64,
            length_ms: self.recording.length_ms(),
            speed: SPEEDS[self.speed],
            playing: self.playing,
            marks_ms: Arc::clone(&self.marks_ms),
        });
        update
    }

    fn control(&mut self, control: Control) {
        match control {
            Control::PlayOrPause if self.index == self.last() => {
                self.seek(Duration::ZERO);
                self.playing = true;
            }
            Control::PlayOrPause => self.playing = !self.playing,
            Control::Seek(ms) => {
                let at_ms = (self.position.as_millis() as u64).saturating_add_signed(ms);
                self.seek(Duration::from_millis(at_ms));
            }
            Control::Step(by) => self.stop_at(self.index.saturating_add_signed(by)),
            Control::Speed(by) => {
                self.speed = self.speed.saturating_add_signed(by).min(SPEEDS.len() - 1);
            }
            Control::NextFinding => self.jump(self.index + 1..=self.last(), "no later finding"),
            Control::PreviousFinding => self.jump((0..self.index).rev(), "no earlier finding"),
            Control::Attach(_) | Control::StartBrowsing | Control::StopBrowsing => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample;

    /// A minute of recording, in which findings begin at 20 s and at 45 s.
    fn replay() -> (Replay, Instant) {
        let mut replay = Replay::new(sample::open(&sample::recording(121)).unwrap());
        let start = Instant::now();
        assert_eq!(shown_ms(&mut replay, start), 0);
        (replay, start)
    }

    fn shown_ms(replay: &mut Replay, now: Instant) -> u64 {
        replay.poll(now).snapshot.expect("a new snapshot").time_ms - sample::NOW_MS
    }

    #[test]
    fn it_plays_at_the_chosen_speed_and_stands_still_when_paused() {
        let (mut replay, start) = replay();
        let second = Duration::from_secs(1);
        assert_eq!(shown_ms(&mut replay, start + second), 1_000);
        replay.control(Control::Speed(2));
        assert_eq!(shown_ms(&mut replay, start + 2 * second), 5_000);
        replay.control(Control::PlayOrPause);
        assert!(replay.poll(start + 9 * second).snapshot.is_none());
    }

    #[test]
    fn seeking_stops_at_both_ends_and_the_end_plays_again_from_the_start() {
        let (mut replay, start) = replay();
        let steps = [
            (Control::Seek(10_000), 10_000),
            (Control::Seek(-300_000), 0),
            (Control::Step(1), 500),
            (Control::Seek(300_000), 60_000),
            (Control::PlayOrPause, 0),
        ];
        for (control, expected_ms) in steps {
            replay.control(control);
            assert_eq!(shown_ms(&mut replay, start), expected_ms, "{control:?}");
        }
    }

    #[test]
    fn it_jumps_to_where_each_finding_begins() {
        let (mut replay, start) = replay();
        for (control, expected_ms) in [
            (Control::NextFinding, 20_000),
            (Control::NextFinding, 45_000),
            (Control::PreviousFinding, 20_000),
        ] {
            replay.control(control);
            assert_eq!(shown_ms(&mut replay, start), expected_ms);
        }
        replay.control(Control::PreviousFinding);
        assert_eq!(replay.poll(start).notice.unwrap(), "no earlier finding");
    }
}
