//! Interleaved timing.

use std::time::Duration;

pub(crate) const ROUNDS: usize = 41;
const SLICE: Duration = Duration::from_millis(15);

/// Does this many operations, and says how long they took.
pub(crate) type Work<'a> = Box<dyn Fn(usize) -> Duration + 'a>;

pub(crate) fn heading(title: &str) {
    let build = if cfg!(debug_assertions) { " (debug build)" } else { "" };
    println!("\n## {title}{build}\n");
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The mean, and how far from it the true one may lie, with 95% confidence for twenty values or more.
pub(crate) fn mean_and_margin(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, 2.1 * (variance / count).sqrt())
}

/// The nanoseconds that one operation took, in each round.
#[derive(Clone, Default)]
pub(crate) struct Times(Vec<f64>);

impl Times {
    pub(crate) fn nanos(&self) -> f64 {
        median(self.0.clone())
    }

    /// Round by round, as a shared machine changes its speed between them.
    pub(crate) fn ratio_to(&self, other: &Self) -> f64 {
        median(self.0.iter().zip(&other.0).map(|(own, other)| own / other).collect())
    }
}

/// Times each, over rounds in which all take turns.
pub(crate) fn interleaved(works: &[Work<'_>]) -> Vec<Times> {
    let nanos = |work: &Work<'_>, count: usize| work(count).as_nanos() as f64 / count as f64;
    let count_for_slice = |work: &Work<'_>| {
        // The first run also opens connections and meets each stack.
        work(4_096);
        ((SLICE.as_nanos() as f64 / nanos(work, 4_096)) as usize).next_multiple_of(1_024)
    };
    let counts: Vec<_> = works.iter().map(count_for_slice).collect();
    let mut times = vec![Times::default(); works.len()];
    for round in 0..ROUNDS {
        for turn in 0..works.len() {
            let index = (round + turn) % works.len();
            times[index].0.push(nanos(&works[index], counts[index]));
        }
    }
    times
}
