//! The first screen: which pool is dry, why, and the line to fix.

use poolscope_instrument::model::{Kind, PoolSnapshot, Severity, Site, Snapshot};
use ratatui::{
    layout::{Constraint::*, Layout, Rect},
    text::Line,
};

use super::{
    canvas::{Canvas, WIDE, at_most, badge, labelled, muted, paragraph, span, strong},
    detail, history,
    table::{self, Scope},
};
use crate::{
    dashboard::{
        state::State,
        theme::{self, ACCENT, MUTED, PLAIN, STRONG, WARNING},
    },
    format::{counted, keep_end, latency, safe},
    source::{Sources, built_ms},
};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let heights = heights(area, canvas.border_height(), state.pools.rows().len());
    let [pools, verdict, chart, bottom] = Layout::vertical(heights.map(Length)).areas(area);
    let snapshot = std::sync::Arc::clone(state.pools.snapshot());
    let Some(pool) = state.shown_pool_index().map(|index| &snapshot.pools[index]) else {
        return table::draw(canvas, area, &mut state.pools, Scope::AllPools);
    };
    table::draw(canvas, pools, &mut state.pools, Scope::AllPools);
    draw_verdict(canvas, verdict, &snapshot, pool, &mut state.sources);
    history::draw(canvas, chart, pool, snapshot.time_ms, state.window_ms());

    let scope = if snapshot.pools.len() > 1 { Scope::Pool(&pool.name) } else { Scope::OnlyPool };
    let [holders, stack] = if area.width >= WIDE {
        Layout::horizontal([Fill(1); 2]).areas(bottom)
    } else if bottom.height >= 22 {
        Layout::vertical([Percentage(45), Fill(1)]).areas(bottom)
    } else {
        [bottom, Rect::ZERO]
    };
    let [holders, findings] = if holders.height >= 18 {
        Layout::vertical([Percentage(60), Fill(1)]).areas(holders)
    } else {
        [holders, Rect::ZERO]
    };
    table::draw(canvas, holders, &mut state.list, scope);
    table::draw(canvas, findings, &mut state.latest, scope);
    detail::selected(canvas, stack, state);
}

/// The heights of the pools, the verdict, the chart and the holders.
///
/// They depend on the number of pools but not on their health, so nothing jumps as it changes.
fn heights(area: Rect, border: u16, pools: usize) -> [u16; 4] {
    let pool_rows = pools.clamp(1, usize::from(area.height / 6).max(1)) as u16;
    let pools = border + 1 + pool_rows;
    let verdict = border + if area.width >= WIDE { 5 } else { 7 };
    let verdict = verdict.min(area.height / 3);
    let rest = area.height.saturating_sub(pools + verdict);
    let chart = match rest.saturating_sub(2 * border) {
        ..6 => 0,
        6..10 => border + 3,
        room => border + 1 + 3 * (room / 8).clamp(1, 4),
    };
    [pools, verdict, chart, rest - chart]
}

fn draw_verdict(
    canvas: &mut Canvas<'_>,
    area: Rect,
    snapshot: &Snapshot,
    pool: &PoolSnapshot,
    sources: &mut Sources,
) {
    let verdict = &pool.verdict;
    let tone = theme::of_severity(verdict.severity);
    let word = match verdict.severity {
        Severity::Info => "OK",
        Severity::Warning => "WARNING",
        Severity::Critical => "DRY",
    };
    let mut title = Line::from(vec![badge(word, tone), strong(format!(" {}", pool.name))]);
    let kind = verdict.kind.filter(|&kind| kind != Kind::Unknown);
    title.extend(kind.map(|kind| span(format!("  {kind}"), tone)));
    let target = pool.target.as_ref().map(|target| format!(" → {target}")).unwrap_or_default();
    let inside = canvas.panel(area, title, muted(format!("{} pool{target}", pool.library)).into());
    let (width, height) = (inside.width, usize::from(inside.height));

    let mut line_of = |site: &Site, label: &'static str, after: String| {
        let place = keep_end(&safe(site), usize::from(width).saturating_sub(label.len()));
        let mut line =
            Line::from(vec![span(label, tone), span(place, tone.patch(STRONG)), muted(after)]);
        let excerpt = sources.excerpt(site, snapshot.process.source_root.as_deref(), (0, 0));
        line.extend(excerpt.map(|found| match found.change_since(built_ms(&snapshot.process)) {
            Some(change) => span(format!("  ({change})"), WARNING),
            None => span(format!("  {}", found.lines[0].1), PLAIN),
        }));
        line
    };
    let mut facts: Vec<_> =
        verdict.site.iter().map(|site| line_of(site, "--> ", String::new())).collect();
    facts.extend(
        verdict
            .parked
            .first()
            .map(|it| line_of(&it.site, "parked: ", format!(", on {}", safe(&it.on)))),
    );
    let one_line = |label: &str, text: &str| {
        at_most(labelled(span(format!("{label}: "), tone), text, PLAIN, width), 1)
    };
    facts.extend(verdict.unparked.into_iter().flat_map(|why| one_line("holder", why.in_words())));
    facts.extend(verdict.statement.iter().flat_map(|it| one_line(it.label(), &it.to_string())));
    let help = |advice| labelled(span("help: ", ACCENT), advice, PLAIN, width);
    // The first step of the advice counts for more than all but the message's start and the line.
    let room =
        height.saturating_sub(help(verdict.advice.split(';').next().unwrap_or_default()).len());
    let (message, room) = (paragraph(&verdict.message, STRONG, width), room.max(2).min(height));
    facts.truncate(room.saturating_sub(message.len().min(room / 2).max(1)).max(1));
    let mut lines = at_most(message, room.saturating_sub(facts.len()));
    lines.extend(facts);
    let advice = help(&verdict.advice);
    lines.extend(at_most(advice, height.saturating_sub(lines.len())));
    let figures = paragraph(&figures(pool), MUTED, width);
    if lines.len() + figures.len() <= height {
        lines.extend(figures);
    }
    canvas.lines(inside, lines);
}

fn figures(pool: &PoolSnapshot) -> String {
    let totals = &pool.totals;
    let mut parts =
        vec![counted(totals.checkouts, "checkout"), counted(totals.timeouts, "timeout")];
    for (name, histogram) in [("wait", &totals.wait), ("hold", &totals.hold)] {
        parts.extend(histogram.quantile(0.99).map(|p99| format!("{name} p99 {}", latency(p99))));
    }
    format!("So far: {}", parts.join(", "))
}
