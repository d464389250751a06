//! Histograms of wait, hold and connect times.

use std::time::Duration;

use poolscope_instrument::model::Histogram;
use ratatui::{
    layout::{Constraint::Fill, Layout, Rect},
    style::Style,
    text::Line,
};

use super::{
    canvas::{Canvas, WIDE, bar, below, muted, span, strong},
    table::{self, Scope},
};
use crate::{
    dashboard::{
        state::State,
        theme::{ACCENT, MUTED, PLAIN, TRANSIT, WARNING},
    },
    format::{count, latency},
};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let Some(pool) = state.shown_pool() else {
        return table::draw(canvas, area, &mut state.pools, Scope::AllPools);
    };
    let totals = &pool.totals;
    // What the histograms leave out, which in an outage is the longest of all.
    let mut panels = vec![
        ("Wait", &totals.wait, WARNING, (totals.timeouts, "timed out")),
        ("Hold", &totals.hold, ACCENT, (pool.counts.held as u64, "still held")),
    ];
    if area.width >= WIDE && totals.connect.count() > 0 {
        panels.push(("Connect", &totals.connect, TRANSIT, (totals.connect_failures, "failed")));
    }
    let shares = vec![Fill(1); panels.len()];
    let layout =
        if area.width >= 72 { Layout::horizontal(shares) } else { Layout::vertical(shares) };
    for (&area, (name, histogram, style, (others, fate))) in layout.split(area).iter().zip(panels) {
        let title = vec![strong(format!("{name} time")), muted(" in "), strong(&pool.name)];
        let inside = canvas.panel(area, title.into(), Line::default());
        let mut tally = Line::from(muted(format!("{} finished", count(histogram.count()))));
        tally.extend((others > 0).then(|| muted(format!("; {} {fate}", count(others)))));
        let figures = (histogram.count() > 0).then(|| quantiles(histogram));
        canvas.lines(inside, figures.into_iter().chain([tally]));
        let rows = below(inside, if inside.height >= 12 { 3 } else { 2 });
        canvas.lines(rows, bars(histogram, rows, style));
    }
}

fn quantiles(histogram: &Histogram) -> Line<'static> {
    let longest = Some(Duration::from_nanos(histogram.max_ns));
    let figures =
        [("p50", histogram.quantile(0.5)), ("p99", histogram.quantile(0.99)), ("max", longest)];
    let spans = figures.into_iter().flat_map(|(name, value)| {
        [muted(format!("{name} ")), strong(format!("{}  ", latency(value.unwrap_or_default())))]
    });
    spans.collect()
}

fn bars(histogram: &Histogram, area: Rect, style: Style) -> Vec<Line<'static>> {
    let rows = rows(histogram, area.height.into());
    let most = rows.iter().map(|&(_, number)| number).max().unwrap_or(0);
    let digits = count(most).len();
    let width = usize::from(area.width).saturating_sub(digits + 12);
    let line = |(bound_ns, number): (u64, u64)| {
        let bound = match bound_ns {
            u64::MAX => "longer".to_owned(),
            _ => format!("<= {}", latency(Duration::from_nanos(bound_ns))),
        };
        let tone = if number == 0 { MUTED } else { PLAIN };
        Line::from(vec![
            muted(format!("{bound:<10} ")),
            span(format!("{:>digits$} ", count(number)), tone),
            span(bar(number as f64 / most.max(1) as f64, width), style),
        ])
    };
    rows.into_iter().map(line).collect()
}

/// Bounds and counts from the first bucket in use to the last, merged to at most `height` rows.
fn rows(histogram: &Histogram, height: usize) -> Vec<(u64, u64)> {
    let bounds = Histogram::BOUNDS_NS;
    // Six buckets make a decade, so these steps keep the bounds round.
    for step in [1, 2, 3, 6, 12, 24, bounds.len()] {
        let row = |le_ns| bounds.partition_point(|&bound| bound < le_ns).div_ceil(step);
        let used = histogram.buckets.iter().map(|bucket| row(bucket.le_ns));
        let (Some(first), Some(last)) = (used.clone().min(), used.max()) else { break };
        if last - first < height {
            let bound = |row: usize| bounds.get(row * step).copied().unwrap_or(u64::MAX);
            let mut rows: Vec<_> = (first..=last).map(|row| (bound(row), 0u64)).collect();
            for bucket in &histogram.buckets {
                let (_, number) = &mut rows[row(bucket.le_ns) - first];
                *number = number.saturating_add(bucket.count);
            }
            return rows;
        }
    }
    Vec::new()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_rows_keep_every_duration_under_its_bound() {
        let mut histogram = Histogram::default();
        [1, 2, 90, 4_000].into_iter().for_each(|ms| histogram.record(Duration::from_millis(ms)));
        let in_ms = rows(&histogram, 5).into_iter().map(|(ns, count)| (ns / 1_000_000, count));
        assert_eq!(in_ms.collect::<Vec<_>>(), [(1, 1), (10, 1), (100, 1), (1_000, 0), (10_000, 1)]);
    }
}
