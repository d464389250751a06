//! The screens before there is data.

use poolscope_instrument::{live, model::Severity};
use ratatui::{layout::Rect, style::Modifier, text::Line};

use super::canvas::{Canvas, below, labelled, muted, paragraph, span, strong};
use crate::{
    attach::{self, HOW_TO_BE_FOUND},
    dashboard::{
        feed::Link,
        state::State,
        theme::{self, MUTED, PLAIN, STRONG, WARNING},
    },
};

/// Longer lines of prose are hard to read.
const PROSE_WIDTH: u16 = 96;

pub(super) fn waiting(canvas: &mut Canvas<'_>, area: Rect, link: &Link) {
    let title = if *link == Link::Alone { "Waiting for an application" } else { "Attaching" };
    let inside = below(canvas.panel(area, strong(title).into(), Line::default()), 1);
    let width = inside.width.min(PROSE_WIDTH);
    let lines = match link {
        Link::Alone => {
            let lead = "No application with an instrumented pool is running. \
                        Start one, and it appears here.";
            let mut lines = paragraph(lead, STRONG, width);
            lines.push(Line::default());
            for hint in HOW_TO_BE_FOUND {
                lines.extend(labelled(muted("- "), hint, PLAIN, width));
            }
            lines.push(Line::default());
            let folder = format!("Looking in {}", live::folder().display());
            lines.extend(paragraph(&folder, MUTED, width));
            lines
        }
        Link::Stale(_) => {
            let text = "The application has not answered yet. Is it stopped, as by a debugger?";
            paragraph(text, WARNING, width)
        }
        Link::Gone { error, .. } => {
            let why = error.as_deref().unwrap_or("the application closed the connection");
            paragraph(&format!("Cannot attach: {why}"), WARNING, width)
        }
        _ => paragraph("Waiting for the first snapshot…", MUTED, width),
    };
    canvas.lines(inside, lines);
}

pub(super) fn picker(canvas: &mut Canvas<'_>, area: Rect, state: &State) {
    let inside = canvas.panel(area, strong("Choose an application").into(), Line::default());
    let applications = state.applications.as_deref().unwrap_or_default();
    if applications.is_empty() {
        return canvas.line(inside, muted("Looking for applications…").into());
    }
    let mut lines = attach::table(applications).into_iter();
    canvas.line(inside, muted(lines.next().unwrap_or_default()).into());

    let (rows, cursor) = (below(inside, 1), state.picker_cursor());
    let hidden = (cursor + 1).saturating_sub(rows.height.into());
    let entries = lines.zip(applications).enumerate().skip(hidden);
    for (row, (index, (text, summary))) in rows.rows().zip(entries) {
        let style = match summary.health.as_ref().map(|health| health.severity) {
            None => MUTED,
            Some(Severity::Info) => PLAIN,
            Some(severity) => theme::of_severity(severity),
        };
        canvas.line(row, span(text, style).into());
        if index == cursor {
            canvas.restyle(row, style.add_modifier(Modifier::REVERSED));
        }
    }
}
