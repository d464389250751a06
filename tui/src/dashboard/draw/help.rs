//! The list of keys.

use ratatui::{layout::Rect, text::Line};

use super::{
    canvas::{Canvas, span, strong},
    slots,
};
use crate::dashboard::{
    keys::{Binding, SECTIONS},
    state::Scroll,
    theme::{ACCENT, PLAIN, STRONG},
};

const COLUMN_WIDTH: usize = 38;

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect, scroll: &mut Scroll) {
    let mut lines = if usize::from(canvas.inside(area).width) >= 2 * COLUMN_WIDTH {
        let (left, right) = SECTIONS.split_at(SECTIONS.len().div_ceil(2));
        side_by_side(column(left), column(right))
    } else {
        column(SECTIONS)
    };
    lines.extend([span("Slots", ACCENT.patch(STRONG)).into(), slots::legend()]);
    canvas.scrolled(area, strong("Keys").into(), lines, scroll);
}

fn column(sections: &[(&str, &[Binding])]) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for (heading, bindings) in sections {
        lines.push(span(heading, ACCENT.patch(STRONG)).into());
        for Binding { label, help, .. } in *bindings {
            lines.push(vec![strong(format!("{label:<11}")), span(help, PLAIN)].into());
        }
        lines.push(Line::default());
    }
    lines
}

fn side_by_side(mut left: Vec<Line<'static>>, right: Vec<Line<'static>>) -> Vec<Line<'static>> {
    left.resize(left.len().max(right.len()), Line::default());
    for (line, beside) in left.iter_mut().zip(right) {
        line.push_span(" ".repeat(COLUMN_WIDTH.saturating_sub(line.width())));
        line.extend(beside);
    }
    left
}
