//! Panels, lines and bars, which all views draw with.

use ratatui::{
    buffer::Buffer,
    layout::{Margin, Rect},
    style::{Modifier, Style},
    text::{Line, Span},
    widgets::{Block, BorderType, Borders, Widget},
};
use unicode_width::UnicodeWidthStr;

use crate::{
    dashboard::{
        state::Scroll,
        theme::{MUTED, STRONG},
    },
    format::{keep_start, safe, wrap},
};

/// From this width, panels stand side by side.
pub(super) const WIDE: u16 = 140;

/// Below this size a panel has only a rule on top, which saves a line and two columns.
const BOXED_FROM: (u16, u16) = (100, 32);

pub(super) struct Canvas<'a> {
    buffer: &'a mut Buffer,
    boxed: bool,
}

impl<'a> Canvas<'a> {
    pub(super) fn new(buffer: &'a mut Buffer) -> Self {
        let boxed = buffer.area.width >= BOXED_FROM.0 && buffer.area.height >= BOXED_FROM.1;
        Self { buffer, boxed }
    }

    /// How many lines a panel's border takes.
    pub(super) fn border_height(&self) -> u16 {
        if self.boxed { 2 } else { 1 }
    }

    /// What a panel over `area` leaves for its contents.
    pub(super) fn inside(&self, area: Rect) -> Rect {
        if self.boxed {
            area.inner(Margin::new(2, 1))
        } else {
            below(area, 1).inner(Margin::new(1, 0))
        }
    }

    /// Draws a border with a title on its left and, if there is room, a remark on its right.
    pub(super) fn panel(&mut self, area: Rect, title: Line<'_>, remark: Line<'_>) -> Rect {
        let borders = if self.boxed { Borders::ALL } else { Borders::TOP };
        let block = Block::new().borders(borders).border_type(BorderType::Rounded);
        block.border_style(MUTED).render(area, self.buffer);

        let top = area.inner(Margin::new(1, 0));
        let title = clip(title, top.width.saturating_sub(2));
        if remark.width() > 0 && title.width() + remark.width() + 5 <= top.width.into() {
            self.line(top, padded(remark).right_aligned());
        }
        if title.width() > 0 {
            self.line(top, padded(title));
        }
        self.inside(area)
    }

    /// Draws on the first line of `area`.
    pub(super) fn line(&mut self, area: Rect, line: Line<'_>) {
        clip(line, area.width).render(Rect { height: area.height.min(1), ..area }, self.buffer);
    }

    pub(super) fn lines<'l>(&mut self, area: Rect, lines: impl IntoIterator<Item = Line<'l>>) {
        area.rows().zip(lines).for_each(|(row, line)| self.line(row, line));
    }

    /// A panel of text that can be scrolled.
    pub(super) fn scrolled(
        &mut self,
        area: Rect,
        title: Line<'_>,
        lines: Vec<Line<'_>>,
        scroll: &mut Scroll,
    ) {
        scroll.page = self.inside(area).height.into();
        scroll.top = scroll.top.min(lines.len().saturating_sub(scroll.page));
        let more = match lines.len().saturating_sub(scroll.top + scroll.page) {
            0 => String::new(),
            hidden => format!("↓ {hidden} more"),
        };
        let inside = self.panel(area, title, muted(more).into());
        self.lines(inside, lines.into_iter().skip(scroll.top));
    }

    pub(super) fn restyle(&mut self, area: Rect, style: Style) {
        self.buffer.set_style(area, style);
    }
}

fn padded(mut line: Line<'_>) -> Line<'_> {
    line.spans.insert(0, " ".into());
    line.spans.push(" ".into());
    // The border's colour must not show through.
    line.spans.iter_mut().for_each(|span| span.style = Style::reset().patch(span.style));
    line
}

/// Cuts a line to `width`, and marks the cut.
pub(super) fn clip(mut line: Line<'_>, width: u16) -> Line<'_> {
    let mut room = usize::from(width);
    if line.width() > room {
        for span in &mut line.spans {
            if span.width() >= room {
                span.content = keep_start(&format!("{}  ", span.content), room).into();
                room = 0;
            } else {
                room -= span.width();
            }
        }
    }
    line
}

/// `area` without its first `lines`.
pub(super) fn below(area: Rect, lines: u16) -> Rect {
    let lines = lines.min(area.height);
    Rect { y: area.y + lines, height: area.height - lines, ..area }
}

/// Any text, made safe.
pub(super) fn span(text: impl ToString, style: Style) -> Span<'static> {
    Span::styled(safe(text), style)
}

pub(super) fn muted(text: impl ToString) -> Span<'static> {
    span(text, MUTED)
}

pub(super) fn strong(text: impl ToString) -> Span<'static> {
    span(text, STRONG)
}

/// A word on a coloured ground.
pub(super) fn badge(text: &str, style: Style) -> Span<'static> {
    span(format!(" {text} "), style.add_modifier(Modifier::REVERSED | Modifier::BOLD))
}

pub(super) fn paragraph(text: &str, style: Style, width: u16) -> Vec<Line<'static>> {
    labelled(Span::default(), text, style, width)
}

/// A paragraph that hangs from its label.
pub(super) fn labelled(
    label: Span<'static>,
    text: &str,
    style: Style,
    width: u16,
) -> Vec<Line<'static>> {
    let indent = label.content.width();
    let mut label = Some(label);
    let line = |text: &str| {
        let lead = label.take().unwrap_or_else(|| " ".repeat(indent).into());
        Line::from(vec![lead, Span::styled(text.to_owned(), style)])
    };
    wrap(&safe(text), usize::from(width).saturating_sub(indent)).into_iter().map(line).collect()
}

/// The first `most` lines, with a mark if there were more.
pub(super) fn at_most(mut lines: Vec<Line<'_>>, most: usize) -> Vec<Line<'_>> {
    if lines.len() > most {
        lines.truncate(most);
        lines.last_mut().into_iter().for_each(|last| last.push_span(muted(" …")));
    }
    lines
}

/// A bar over `share` of `width` columns. Any share above zero shows.
pub(super) fn bar(share: f64, width: usize) -> String {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (share.clamp(0.0, 1.0) * (width * 8) as f64).ceil() as usize;
    "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
}
