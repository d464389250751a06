//! Turning the state into a frame.

mod attaching;
mod canvas;
mod chrome;
mod detail;
mod help;
mod history;
mod latency;
mod overview;
mod slots;
mod table;
mod timeline;

use ratatui::{
    buffer::Buffer,
    layout::{Constraint::*, Layout, Rect},
    style::Modifier,
};

use self::canvas::{Canvas, WIDE};
use super::{
    feed::Link,
    state::{Mode, State},
    theme::{MUTED, PLAIN, Theme},
    view::View,
};

const MIN_WIDTH: u16 = 36;
const MIN_HEIGHT: u16 = 12;

pub(super) fn frame(buffer: &mut Buffer, state: &mut State, theme: Theme) {
    let area = buffer.area;
    let mut canvas = Canvas::new(buffer);
    if area.width < MIN_WIDTH || area.height < MIN_HEIGHT {
        let text = format!("The window is too small: poolscope needs {MIN_WIDTH}x{MIN_HEIGHT}.");
        canvas.lines(area, canvas::paragraph(&text, PLAIN, area.width));
    } else {
        let [title, tabs, body, footer] =
            Layout::vertical([Length(1), Length(1), Fill(1), Length(1)]).areas(area);
        chrome::title(&mut canvas, title, state);
        chrome::tabs(&mut canvas, tabs, state);
        draw_body(&mut canvas, body, state);
        chrome::footer(&mut canvas, footer, state);
    }
    theme.finish(buffer);
}

fn draw_body(canvas: &mut Canvas<'_>, mut area: Rect, state: &mut State) {
    if let Mode::Help(scroll) = &mut state.mode {
        return help::draw(canvas, area, scroll);
    }
    if state.is_picking() {
        return attaching::picker(canvas, area, state);
    }
    if state.snapshot.is_none() {
        return attaching::waiting(canvas, area, &state.link);
    }
    if let Link::Replay(playhead) = &state.link {
        area.height -= 1;
        chrome::progress(canvas, Rect { y: area.bottom(), height: 1, ..area }, playhead);
    }
    let outdated = chrome::outdated(state);
    if let Some(banner) = &outdated {
        canvas.line(area, banner.clone());
        area = canvas::below(area, 1);
    }
    match (&state.mode, state.view) {
        (Mode::Detail(_), _) => detail::pinned(canvas, area, state),
        (_, View::Overview) => overview::draw(canvas, area, state),
        (_, View::Timeline) => timeline::draw(canvas, area, state),
        (_, View::Latency) => latency::draw(canvas, area, state),
        _ => table_with_detail(canvas, area, state),
    }
    if outdated.is_some() {
        canvas.restyle(area, MUTED.remove_modifier(Modifier::BOLD));
    }
}

fn table_with_detail(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let is_findings = state.view == View::Findings;
    // Findings keep the whole width for their messages.
    let [list, detail] = if area.height < 16 || is_findings && state.list.rows().is_empty() {
        [area, Rect::ZERO]
    } else if area.width >= WIDE + 30 && !is_findings {
        Layout::horizontal([Fill(3), Fill(2)]).areas(area)
    } else {
        let height = match state.view {
            // They are few, and their detail is long.
            View::Findings => {
                let rows = state.list.rows().len().max(4).min(usize::from(area.height) / 4);
                canvas.border_height() + 1 + rows as u16
            }
            _ => area.height / 2,
        };
        Layout::vertical([Length(height), Fill(1)]).areas(area)
    };
    let several_pools = state.snapshot.as_ref().is_some_and(|s| s.pools.len() > 1);
    let scope = table::Scope::of(state.chosen_pool.as_deref(), several_pools);
    table::draw(canvas, list, &mut state.list, scope);
    detail::selected(canvas, detail, state);
}
