//! Total, idle and waiting over time.

use poolscope_instrument::model::{PoolSnapshot, Sample};
use ratatui::{
    layout::{Constraint::*, Layout, Rect},
    style::Style,
    text::Line,
};

use super::canvas::{Canvas, below, muted, span, strong};
use crate::{
    dashboard::theme::{ACCENT, GOOD, WARNING},
    format::{count, millis},
};

const LABEL_WIDTH: u16 = 15;
const PEAK_WIDTH: u16 = 11;
/// How long a sample stands for, at most. Past that, the chart has a gap.
const SAMPLE_LASTS_MS: u64 = 3_000;

/// A span of time laid over columns.
#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    now_ms: u64,
    column_ms: u64,
    columns: u16,
}

impl Axis {
    pub(super) fn new(now_ms: u64, window_ms: u64, columns: u16) -> Self {
        Self { now_ms, column_ms: (window_ms / u64::from(columns.max(1))).max(1), columns }
    }

    /// The column of a time; negative before the first. Columns begin at fixed times, so
    /// shapes keep their form as they scroll.
    pub(super) fn column(self, time_ms: u64) -> i64 {
        let back = (self.now_ms / self.column_ms).saturating_sub(time_ms / self.column_ms);
        i64::from(self.columns) - 1 - i64::try_from(back).unwrap_or(i64::MAX)
    }

    /// The columns from one time to another, both included.
    pub(super) fn columns(self, from_ms: u64, to_ms: u64) -> std::ops::Range<usize> {
        let end = (self.column(to_ms) + 1).max(0) as usize;
        (self.column(from_ms).max(0) as usize).min(end)..end
    }

    /// Such as `-1m   -30s   now`.
    pub(super) fn ruler(window_ms: u64, columns: u16) -> Line<'static> {
        let (columns, steps) = (usize::from(columns), if window_ms == 300_000 { 5 } else { 3 });
        let mut text = String::new();
        for step in 0..steps {
            let label = format!("-{}", span_of_time(window_ms / steps * (steps - step)));
            let at = columns * step as usize / steps as usize;
            if (step == 0 || at > text.len()) && at + label.len() + 4 <= columns {
                text = format!("{text:at$}{label}");
            }
        }
        muted(format!("{text:0$}now", columns.saturating_sub(3))).into()
    }
}

pub(super) fn span_of_time(ms: u64) -> String {
    if ms.is_multiple_of(60_000) { format!("{}m", ms / 60_000) } else { millis(ms) }
}

struct Series {
    label: &'static str,
    style: Style,
    value: fn(&Sample) -> u32,
    /// Picks the more alarming of two values that share a column.
    worse: fn(u32, u32) -> u32,
    now: usize,
}

pub(super) fn draw(
    canvas: &mut Canvas<'_>,
    area: Rect,
    pool: &PoolSnapshot,
    now_ms: u64,
    window_ms: u64,
) {
    let title =
        vec![strong(&pool.name), muted(format!(" over the last {}", span_of_time(window_ms)))];
    let inside = canvas.panel(area, title.into(), Line::default());
    let peak_width = if inside.width >= 60 { PEAK_WIDTH } else { 0 };
    let across = Layout::horizontal([Length(LABEL_WIDTH), Fill(1), Length(peak_width)]);
    let height = inside.height / 3;
    let counts = pool.counts;
    #[rustfmt::skip]
    let all = [
        Series { label: "total", style: ACCENT, value: |s| s.total, worse: u32::max, now: counts.total },
        Series { label: "idle", style: GOOD, value: |s| s.idle, worse: u32::min, now: counts.idle },
        Series { label: "waiting", style: WARNING, value: |s| s.waiting, worse: u32::max, now: counts.waiting },
    ];
    for (index, series) in (0..).zip(all) {
        let strip = Rect { height, ..below(inside, index * height) };
        let [label, chart, peak] = across.areas(strip);
        let axis = Axis::new(now_ms, window_ms, chart.width);
        let recent = pool.history.iter().filter(|sample| axis.column(sample.time_ms) >= 0);
        let highest =
            recent.map(|sample| (series.value)(sample) as usize).fold(series.now, usize::max);
        // Against the pool's size, so that one brief waiter does not fill the strip.
        let full = counts.max.unwrap_or(counts.total).max(highest).max(1) as f64;
        let values = by_column(&pool.history, &series, axis);
        let line = |level| {
            Line::from_iter(values.iter().map(|&v| cell(v, full, level, height, series.style)))
        };
        canvas.lines(chart, (0..height).rev().map(line));

        let now = strong(format!("{:>6}", count(series.now as u64)));
        let name = span(format!("{:<7}", series.label), series.style);
        let foot = height.saturating_sub(1);
        canvas.line(below(label, foot), vec![name, now].into());
        canvas.line(below(peak, foot), muted(format!(" peak {highest}")).into());
    }
    let [_, ruler, _] = across.areas(below(inside, 3 * height));
    canvas.line(ruler, Axis::ruler(window_ms, ruler.width));
}

fn by_column(history: &[Sample], series: &Series, axis: Axis) -> Vec<Option<u32>> {
    let mut columns = vec![None; axis.columns.into()];
    for (index, sample) in history.iter().enumerate() {
        let next_ms = history.get(index + 1).map_or(u64::MAX, |next| next.time_ms);
        let until_ms =
            next_ms.saturating_sub(1).min(sample.time_ms.saturating_add(SAMPLE_LASTS_MS));
        let value = (series.value)(sample);
        for column in &mut columns[axis.columns(sample.time_ms, until_ms)] {
            *column = Some(column.map_or(value, |other| (series.worse)(other, value)));
        }
    }
    columns
}

/// The part of a column at `level` lines above the foot. A dot is zero, and a blank is unknown.
fn cell(
    value: Option<u32>,
    full: f64,
    level: u16,
    height: u16,
    style: Style,
) -> ratatui::text::Span<'static> {
    const EIGHTHS: [&str; 9] = [" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"];
    // A full column stops short of the strip above.
    let tallest = f64::from(height * 8 - 2);
    match value {
        None => " ".into(),
        Some(0) if level == 0 => muted("·"),
        Some(value) => {
            let eighths = (f64::from(value) / full * tallest).ceil() as usize;
            span(EIGHTHS[eighths.saturating_sub(usize::from(level) * 8).min(8)], style)
        }
    }
}
