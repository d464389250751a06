//! Colours and characters.
//!
//! Views draw in colour and Unicode. [`Theme::finish`] then reduces the frame to
//! what the terminal can show, so that no view can forget to.

use poolscope_instrument::model::Severity;
use ratatui::{
    buffer::Buffer,
    style::{Color, Modifier, Style},
};

use crate::environment;

// Middle tones, which read on a light and on a dark background. Plain text keeps the terminal's own.
pub(super) const GOOD: Style = tone(35);
pub(super) const WARNING: Style = tone(172);
pub(super) const CRITICAL: Style = tone(197);
pub(super) const ACCENT: Style = tone(33);
pub(super) const TRANSIT: Style = tone(134);
pub(super) const MUTED: Style = tone(244);
pub(super) const PLAIN: Style = Style::new();
pub(super) const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
/// One for each call site in the timeline.
pub(super) const SERIES: [Style; 6] = [ACCENT, GOOD, TRANSIT, tone(100), tone(30), tone(132)];

const fn tone(index: u8) -> Style {
    Style::new().fg(Color::Indexed(index))
}

pub(super) fn of_severity(severity: Severity) -> Style {
    match severity {
        Severity::Info => GOOD,
        Severity::Warning => WARNING,
        Severity::Critical => CRITICAL,
    }
}

/// What the terminal can show.
#[derive(Debug, Clone, Copy)]
pub(super) struct Theme {
    pub(super) colour: bool,
    pub(super) unicode: bool,
}

impl Theme {
    pub(super) fn from_environment(ascii: bool) -> Self {
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(environment::variable);
        let utf8 = locale.is_none_or(|locale| locale.to_lowercase().contains("utf"));
        Self { colour: environment::has_colour(), unicode: utf8 && !ascii }
    }

    pub(super) fn finish(self, buffer: &mut Buffer) {
        for cell in &mut buffer.content {
            if !self.colour {
                cell.set_fg(Color::Reset).set_bg(Color::Reset);
            }
            if cell.symbol().contains(char::is_control) {
                cell.set_char('?');
            }
            if !self.unicode && !cell.symbol().is_ascii() {
                cell.set_char(ascii(cell.symbol()));
            }
        }
    }
}

fn ascii(symbol: &str) -> char {
    match symbol {
        "─" => '-',
        "│" | "▏" | "▎" | "▍" | "▌" => '|',
        "╭" | "╮" | "╰" | "╯" => '+',
        "█" | "▇" | "▆" | "▋" | "▊" | "▉" => '#',
        "▓" | "▅" | "▄" | "━" => '=',
        "▃" => '-',
        "▂" | "▁" => '_',
        "▒" | "…" => '~',
        "·" => '.',
        "●" | "◆" => '*',
        "▶" | "→" => '>',
        "←" => '<',
        "↑" | "▲" => '^',
        "↓" | "▼" => 'v',
        _ => '?',
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The WCAG luminance of one of xterm's 256 colours.
    fn luminance(style: Style) -> f64 {
        let Some(Color::Indexed(index @ 16..)) = style.fg else { panic!("not a fixed colour") };
        let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
        let channels = match index - 16 {
            grey @ 216.. => [8 + 10 * (grey - 216); 3],
            cube => [cube / 36, cube / 6 % 6, cube % 6].map(level),
        };
        let [r, g, b] = channels.map(|c| ((f64::from(c) / 255.0 + 0.055) / 1.055).powf(2.4));
        0.2126 * r + 0.7152 * g + 0.0722 * b
    }

    #[test]
    fn every_colour_stands_out_from_black_and_from_white() {
        for style in [WARNING, CRITICAL, MUTED].into_iter().chain(SERIES) {
            let brightness = luminance(style) + 0.05;
            assert!(brightness / 0.05 > 4.5 && 1.05 / brightness > 2.8, "{style:?}");
        }
    }
}
