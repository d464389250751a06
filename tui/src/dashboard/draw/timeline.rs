//! Which holder had which slot, over time.

use std::collections::{BTreeSet, HashMap};

use poolscope_instrument::model::{PoolSnapshot, Site};
use ratatui::{
    layout::{Constraint::*, Layout, Rect},
    style::Style,
    text::{Line, Span},
};

use super::{
    canvas::{Canvas, below, muted, span, strong},
    detail,
    history::{Axis, span_of_time},
};
use crate::{
    dashboard::{
        state::State,
        table::Row,
        theme::{ACCENT, CRITICAL, MUTED, PLAIN, SERIES, STRONG, TRANSIT},
    },
    format::{keep_end, millis, safe},
};

const LABEL_WIDTH: u16 = 6;
/// How many finished holds a snapshot keeps. When it has this many, earlier times are unknown.
const KEPT_HOLDS: usize = 512;

/// A time in which one slot was taken.
struct Stretch<'a> {
    from_ms: u64,
    to_ms: u64,
    /// `None` for a slot in transit.
    site: Option<&'a Site>,
    caption: String,
    overdue: bool,
}

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let (snapshot, window_ms) = (std::sync::Arc::clone(state.pools.snapshot()), state.window_ms());
    let Some(pool) = state.shown_pool_index().map(|index| &snapshot.pools[index]) else {
        return super::table::draw(canvas, area, &mut state.pools, super::table::Scope::AllPools);
    };
    let stretches = stretches(pool, snapshot.time_ms);
    let letters = Letters::new(pool);
    let width = canvas.inside(area).width;
    let axis = Axis::new(snapshot.time_ms, window_ms, width - LABEL_WIDTH);
    let on_screen = stretches.values().flatten().filter(|s| axis.column(s.to_ms) >= 0);
    let mut legend = letters.legend(on_screen.filter_map(|s| s.site).collect(), width.into());
    let legend_height =
        letters.legend(letters.0.keys().copied().collect(), width.into()).len().clamp(1, 3);
    legend.truncate(legend_height);

    let lanes_wanted = state.list.rows().len().clamp(1, area.height.into());
    let wanted = canvas.border_height() + (1 + lanes_wanted + legend_height) as u16;
    let most = if area.height >= 30 { area.height * 2 / 3 } else { area.height };
    let height = if area.height.saturating_sub(wanted.min(most)) < 5 {
        area.height
    } else {
        wanted.min(most)
    };
    let [top, rest] = Layout::vertical([Length(height), Fill(1)]).areas(area);
    let title = vec![
        strong("Slots"),
        muted(" of "),
        strong(&pool.name),
        muted(format!(" over the last {}", span_of_time(window_ms))),
    ];
    let inside = canvas.panel(top, title.into(), muted("holds of 10ms or more").into());
    let [ruler, lanes, key] =
        Layout::vertical([Length(1), Fill(1), Length(legend_height as u16)]).areas(inside);
    let mut heading = Line::from(muted(format!("{:<1$}", "SLOT", LABEL_WIDTH.into())));
    heading.extend(Axis::ruler(window_ms, width - LABEL_WIDTH));
    canvas.line(ruler, heading);
    canvas.lines(key, legend);

    let known_from_ms = match pool.timeline.first() {
        Some(oldest) if pool.timeline.len() >= KEPT_HOLDS => oldest.ended_ms,
        _ => pool.history.first().map_or(snapshot.time_ms, |sample| sample.time_ms),
    };
    let mut empty = vec![Span::raw(" "); (width - LABEL_WIDTH).into()];
    empty[axis.columns(known_from_ms, snapshot.time_ms)].fill(muted("·"));
    let window = state.list.window(lanes.height.into());
    for (line, index) in (0..).zip(window) {
        let Row::Slot(_, slot, _) = state.list.rows()[index] else { continue };
        let label = match index == state.list.cursor() {
            true => span(format!("▶{slot:>3}  "), ACCENT.patch(STRONG)),
            false => muted(format!("{slot:>4}  ")),
        };
        let mut cells = empty.clone();
        for stretch in stretches.get(&slot).into_iter().flatten() {
            paint(&mut cells[axis.columns(stretch.from_ms, stretch.to_ms)], stretch, &letters);
        }
        join_repeats(&mut cells);
        canvas.line(below(lanes, line), [label].into_iter().chain(cells).collect());
    }
    if state.list.rows().is_empty() {
        canvas.line(lanes, muted("The pool has no connection.").into());
    }
    detail::selected(canvas, rest, state);
}

/// Each slot's stretches, the longest last, so that it wins a shared column.
fn stretches(pool: &PoolSnapshot, now_ms: u64) -> HashMap<u32, Vec<Stretch<'_>>> {
    let mut slots = HashMap::<_, Vec<_>>::new();
    let mut add = |slot, to_ms: u64, length_ms, site, caption, overdue| {
        let from_ms = to_ms.saturating_sub(length_ms);
        slots.entry(slot).or_default().push(Stretch { from_ms, to_ms, site, caption, overdue });
    };
    for hold in &pool.timeline {
        add(hold.slot, hold.ended_ms, hold.held_ms, Some(&hold.site), millis(hold.held_ms), false);
    }
    for holder in &pool.holders {
        let caption = format!("{}, {}", millis(holder.held_ms), holder.owner);
        add(holder.slot, now_ms, holder.held_ms, Some(&holder.site), caption, holder.is_overdue());
    }
    for transit in &pool.transit {
        let caption = format!("{}, {}", transit.phase, millis(transit.age_ms));
        add(transit.slot, now_ms, transit.age_ms, None, caption, false);
    }
    for lane in slots.values_mut() {
        lane.sort_by_key(|stretch| stretch.to_ms - stretch.from_ms);
    }
    slots
}

/// A brief hold is its site's letter. A long one is a bar with a caption.
fn paint(cells: &mut [Span<'static>], stretch: &Stretch<'_>, letters: &Letters<'_>) {
    let (letter, style) = stretch.site.map_or(('~', TRANSIT), |site| letters.of(site));
    let style = if stretch.overdue { CRITICAL } else { style };
    if cells.len() <= 2 {
        return cells.fill(span(letter, style));
    }
    cells.fill(span('━', style));
    cells[0] = span(letter, style.patch(STRONG));
    let caption = &stretch.caption;
    let mut parts = caption.match_indices(',').map(|(end, _)| end).chain([caption.len()]);
    if let Some(end) = parts.rfind(|&end| end + 5 <= cells.len()) {
        for (cell, character) in cells[2..].iter_mut().zip(format!(" {} ", &caption[..end]).chars())
        {
            *cell = span(character, PLAIN);
        }
    }
}

/// Turns `AAAB` into `A──B`, so that a busy lane shows where its site changes.
fn join_repeats(cells: &mut [Span<'static>]) {
    for index in (1..cells.len()).rev() {
        let is_brief_hold = SERIES.contains(&cells[index].style) && cells[index].content.is_ascii();
        if is_brief_hold && cells[index] == cells[index - 1] {
            cells[index].content = "─".into();
        }
    }
}

/// A letter and a colour for each site, in the order of the source.
struct Letters<'a>(HashMap<&'a Site, usize>);

impl<'a> Letters<'a> {
    fn new(pool: &'a PoolSnapshot) -> Self {
        let sites: BTreeSet<_> = pool.sites.iter().map(|stats| &stats.site).collect();
        Self(sites.into_iter().zip(0..).collect())
    }

    fn of(&self, site: &Site) -> (char, Style) {
        let Some(&index) = self.0.get(site) else { return ('*', MUTED) };
        let letter = ('A'..='Z').chain('a'..='z').nth(index).unwrap_or('*');
        (letter, SERIES[index % SERIES.len()])
    }

    fn legend(&self, sites: BTreeSet<&Site>, width: usize) -> Vec<Line<'static>> {
        let mut lines = Vec::<Line<'_>>::new();
        for site in sites {
            let (letter, style) = self.of(site);
            let place = span(keep_end(&safe(site), width.saturating_sub(2).min(40)), PLAIN);
            match lines.last_mut() {
                Some(line) if line.width() + place.width() + 4 <= width => line.push_span("  "),
                _ => lines.push(Line::default()),
            }
            let entry = [span(format!("{letter} "), style.patch(STRONG)), place];
            lines.last_mut().into_iter().for_each(|line| line.extend(entry.clone()));
        }
        lines
    }
}
