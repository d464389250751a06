//! What surrounds every view: the title, the tabs, the keys and the state of the link.

use std::time::Duration;

use poolscope_instrument::{model::Snapshot, text::duration};
use ratatui::{
    layout::{Margin, Rect},
    style::Modifier,
    text::{Line, Span},
};

use super::canvas::{Canvas, badge, muted, span, strong};
use crate::{
    dashboard::{
        feed::{Link, Playhead},
        state::{Flow, Mode, State},
        theme::{self, ACCENT, CRITICAL, GOOD, MUTED, PLAIN, STRONG, WARNING},
        view::View,
    },
    format::{count, counted, offset, time_of_day},
};

pub(super) fn title(canvas: &mut Canvas<'_>, area: Rect, state: &State) {
    let mut right = Line::from(link_badge(state));
    let mut left = Line::from(span(" poolscope", ACCENT.patch(STRONG)));
    if let Some(snapshot) = &state.snapshot {
        let process = &snapshot.process;
        let name = (process.name != "poolscope").then(|| strong(format!("  {}", process.name)));
        left.extend(name.into_iter().chain([muted(format!("  pid {}", process.pid))]));
        left.extend(dropped(snapshot));
        if area.width >= 60 {
            right.push_span(muted(format!(" {} ", time_of_day(snapshot.time_ms))));
        }
    }
    canvas.line(Rect { width: area.width.saturating_sub(right.width() as u16), ..area }, left);
    canvas.line(area, right.right_aligned());
}

fn dropped(snapshot: &Snapshot) -> Option<Span<'static>> {
    let kinds = [(snapshot.dropped.stacks, "stack"), (snapshot.dropped.findings, "finding")];
    let lost = kinds.into_iter().filter(|&(number, _)| number > 0);
    let lost: Vec<_> = lost.map(|(number, noun)| counted(number, noun)).collect();
    (!lost.is_empty()).then(|| span(format!("  dropped {}", lost.join(", ")), WARNING))
}

fn link_badge(state: &State) -> Span<'static> {
    match (&state.flow, &state.link) {
        (Flow::Paused(_), _) => badge("PAUSED", WARNING),
        (_, Link::Live) => span("● live ", GOOD),
        (_, Link::Stale(_)) => badge("STALE", WARNING),
        (_, Link::Gone { .. }) => badge("STALE", CRITICAL),
        (_, Link::Replay(_)) => badge("REPLAY", ACCENT),
        (_, Link::Attaching | Link::Alone | Link::Undecided) => muted("not attached "),
    }
}

/// Why the data on the screen is old, if it is.
pub(super) fn outdated(state: &State) -> Option<Line<'static>> {
    let age = |since: &Duration| duration((*since).max(Duration::from_secs(1)));
    let text = match &state.link {
        Link::Stale(since) => {
            format!("No data for {}: the process is stopped, or the link is slow.", age(since))
        }
        Link::Gone { since, error: Some(error) } => {
            format!("Lost {} ago, and trying again: {error}", age(since))
        }
        Link::Gone { since, error: None } => {
            let others = state.applications.as_ref().is_some_and(|found| !found.is_empty());
            let hint = if others { " `a` lists the others." } else { "" };
            format!("The application ended {} ago. Waiting for its restart.{hint}", age(since))
        }
        _ => return None,
    };
    Some(span(format!(" {text}"), WARNING.patch(STRONG)).into())
}

pub(super) fn tabs(canvas: &mut Canvas<'_>, area: Rect, state: &State) {
    let Some(snapshot) = state.snapshot.as_ref().filter(|_| !state.is_picking()) else { return };
    let active = snapshot.findings.iter().filter(|f| snapshot.active_findings.contains(&f.id));
    let alarm = active.map(|finding| finding.severity).max().map(theme::of_severity);
    // `space` is around each number, and `gap` between the tabs.
    let row = |space: &str, gap: &str, are_named: bool| {
        let mut line = Line::default();
        for (number, (view, name)) in (1..).zip(View::ALL) {
            let style = alarm.filter(|_| view == View::Findings).unwrap_or(PLAIN);
            line.extend(match (view == state.view, are_named) {
                (true, _) => vec![badge(&format!("{number} {name}"), ACCENT)],
                (_, true) => vec![
                    muted(format!("{space}{number}{space}")),
                    span(format!("{name}{space}"), style),
                ],
                (_, false) => vec![span(format!(" {number} "), MUTED.patch(style))],
            });
            line.push_span(gap.to_owned());
        }
        line
    };
    let fits = |line: &Line<'_>| line.width() <= area.width.into();
    let named =
        [row(" ", " ", true), row(" ", "", true), row("", " ", true)].into_iter().find(fits);
    canvas.line(area, named.unwrap_or_else(|| row("", "", false)));
}

pub(super) fn progress(canvas: &mut Canvas<'_>, area: Rect, playhead: &Playhead) {
    let word = match playhead.playing {
        true => "playing",
        false if playhead.at_ms == playhead.length_ms => "the end",
        false => "paused ",
    };
    let length = offset(playhead.length_ms);
    let time = format!("{:>1$}/{length} ", offset(playhead.at_ms), length.len());
    let mut line = Line::from(vec![strong(format!(" {word} ")), span(time, PLAIN)]);
    line.push_span(muted(format!("{:<5} ", format!("{}x", playhead.speed))));

    let width = usize::from(area.width).saturating_sub(line.width() + 1);
    let last = width.saturating_sub(1);
    let column = |ms: u64| (ms as f64 / playhead.length_ms.max(1) as f64 * last as f64) as usize;
    let head = column(playhead.at_ms);
    let mut track: Vec<_> =
        (0..width).map(|x| if x < head { span("━", ACCENT) } else { muted("─") }).collect();
    let marks = playhead.marks_ms.iter().map(|&ms| (column(ms), span("◆", WARNING)));
    for (x, mark) in marks.chain([(head, span("█", ACCENT))]) {
        track.get_mut(x).into_iter().for_each(|cell| *cell = mark.clone());
    }
    line.extend(track);
    canvas.line(area, line);
}

pub(super) fn footer(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let area = area.inner(Margin::new(1, 0));
    if let Some((notice, _)) = &state.notice {
        return canvas.line(area, span(notice, WARNING).into());
    }
    if let Mode::Filter = state.mode
        && let Some(list) = state.arranged()
    {
        let cursor = span(" ", PLAIN.add_modifier(Modifier::REVERSED));
        let found = format!("  {} found; Enter keeps, Esc clears", count(list.rows().len() as u64));
        let typed = span(&list.filter, PLAIN);
        return canvas.line(area, vec![span("/", ACCENT), typed, cursor, muted(found)].into());
    }
    let hint = |(key, what): (&str, &str)| [strong(key), muted(format!(" {what}  "))];
    let always = Line::from_iter([("?", "help"), ("q", "quit")].into_iter().flat_map(hint));
    let mut line = Line::default();
    for spans in hints(state).into_iter().map(hint) {
        let width = spans.iter().map(Span::width).sum::<usize>();
        if line.width() + width + always.width() <= area.width.into() {
            line.extend(spans);
        }
    }
    line.extend(always);
    canvas.line(area, line);
}

/// The keys that matter now, the most useful first.
fn hints(state: &State) -> Vec<(&'static str, &'static str)> {
    let Some(snapshot) = state.snapshot.as_ref().filter(|_| !state.is_picking()) else {
        let picking = [("↑↓", "choose"), ("Enter", "attach"), ("Esc", "back")];
        let count = usize::from(state.is_picking()) * (2 + usize::from(state.snapshot.is_some()));
        return picking[..count].to_vec();
    };
    match state.mode {
        Mode::Help(_) => return vec![("Esc", "back")],
        Mode::Detail(_) => return vec![("Esc", "back"), ("↑↓", "scroll"), ("e", "edit")],
        _ => {}
    }
    let (view, replaying) = (state.view, matches!(state.link, Link::Replay(_)));
    let playing = matches!(&state.link, Link::Replay(playhead) if playhead.playing);
    let sortable = !matches!(view, View::Timeline | View::Latency);
    let hints = [
        (matches!(state.flow, Flow::Paused(_)), "Space", "resume"),
        (replaying, "Space", if playing { "pause" } else { "play" }),
        (replaying, "[ ]", "seek"),
        (replaying, "- +", "speed"),
        (replaying, "n", "next finding"),
        (view != View::Latency, "Enter", "detail"),
        (view != View::Latency, "e", "edit"),
        (snapshot.pools.len() > 1, "←→", "pool"),
        (matches!(view, View::Holders | View::Waiters), "b", "by site"),
        (sortable && !view.shows_one_pool(), "/", "filter"),
        (sortable && !view.shows_one_pool(), "s", "sort"),
        (true, "Tab", "view"),
        (!replaying && matches!(state.flow, Flow::Running), "Space", "pause"),
        (matches!(view, View::Overview | View::Timeline), "z", "zoom"),
    ];
    hints.into_iter().filter(|hint| hint.0).map(|(_, key, what)| (key, what)).collect()
}
