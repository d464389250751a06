//! A pool's slots as a bar. Each state has its own character, so it reads without colour.

use poolscope_instrument::model::PoolSnapshot;
use ratatui::{style::Style, text::Line};

use super::canvas::{muted, span};
use crate::dashboard::theme::{ACCENT, CRITICAL, GOOD, MUTED, TRANSIT};

const STATES: [(&str, &str, Style); 5] = [
    ("overdue", "█", CRITICAL),
    ("held", "▓", ACCENT),
    ("in transit", "▒", TRANSIT),
    ("idle", "▂", GOOD),
    ("not open", "·", MUTED),
];
const MAX_SLOT_WIDTH: usize = 6;

pub(super) fn legend() -> Line<'static> {
    let entries = STATES.iter().enumerate().flat_map(|(index, &(name, glyph, style))| {
        let gap = if index + 1 < STATES.len() { "  " } else { "" };
        [span(glyph, style), muted(format!(" {name}{gap}"))]
    });
    entries.collect()
}

/// The most columns that its bar can use.
pub(super) fn full_width(pool: &PoolSnapshot) -> usize {
    pool.counts.total.max(pool.counts.max.unwrap_or(0)).saturating_mul(MAX_SLOT_WIDTH)
}

pub(super) fn bar(pool: &PoolSnapshot, width: usize) -> Line<'static> {
    let counts = pool.counts;
    let overdue = pool.overdue.min(counts.held);
    let in_use = counts.held.saturating_add(counts.untracked);
    let slots = [
        overdue,
        in_use - overdue,
        counts.total.saturating_sub(in_use).saturating_sub(counts.idle),
        counts.idle,
        counts.max.unwrap_or(0).saturating_sub(counts.total),
    ];
    let all = slots.into_iter().fold(0, usize::saturating_add);
    let (cells, cell_width) = match width.checked_div(all) {
        Some(0) => (scaled(slots, width), 1),
        each => (slots, each.unwrap_or(1).min(MAX_SLOT_WIDTH)),
    };
    let spans = cells.into_iter().zip(STATES).map(|(cells, (_, glyph, style))| {
        let marks = if style == MUTED { 1 } else { (cell_width - 1).max(1) };
        let cell = format!("{:^cell_width$}", glyph.repeat(marks));
        span(cell.repeat(cells), style)
    });
    spans.collect()
}

/// Shares `width` out in proportion, and never rounds a state away while there is room for it.
fn scaled<const N: usize>(slots: [usize; N], width: usize) -> [usize; N] {
    let all: f64 = slots.iter().map(|&count| count as f64).sum();
    let mut cells = slots.map(|count| (count as f64 / all * width as f64).ceil() as usize);
    while cells.iter().sum::<usize>() > width {
        cells.iter_mut().max().into_iter().for_each(|largest| *largest -= 1);
    }
    cells
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drawn(max: usize, held: usize, idle: usize, width: usize) -> String {
        let mut pool = PoolSnapshot::default();
        (pool.counts.max, pool.counts.total) = (Some(max), held + idle);
        (pool.counts.held, pool.counts.idle, pool.overdue) = (held, idle, 1);
        bar(&pool, width).to_string()
    }

    #[test]
    fn each_slot_has_a_cell_where_there_is_room() {
        assert_eq!(drawn(4, 2, 1, 12), "██ ▓▓ ▂▂  · ");
        assert_eq!(drawn(4, 2, 1, 5), "█▓▂·");
    }

    #[test]
    fn one_slot_among_a_thousand_still_shows() {
        assert_eq!(drawn(1000, 999, 1, 10), "█▓▓▓▓▓▓▓▓▂");
    }
}
