//! The one table of keys, from which both dispatch and help come.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{feed::Control, view::View};

/// What a key asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Move(Motion),
    Show(View),
    TurnView(isize),
    TurnPool(isize),
    Open,
    Back,
    Edit,
    Group,
    Sort,
    Reverse,
    Filter,
    Zoom,
    Pause,
    Applications,
    Playback(Control),
    Help,
    Redraw,
    Suspend,
    Quit,
}

/// A move through a list or a text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Motion {
    Lines(isize),
    Pages(isize),
    First,
    Last,
}

impl Motion {
    /// Where it leads from `position`, among `length` lines of which `page` are on the screen.
    pub(super) fn apply(self, position: usize, length: usize, page: usize) -> usize {
        let moved = match self {
            Self::Lines(lines) => position.saturating_add_signed(lines),
            Self::Pages(pages) => position.saturating_add_signed(pages * page.max(1) as isize),
            Self::First => 0,
            Self::Last => usize::MAX,
        };
        moved.min(length.saturating_sub(1))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Key {
    Named(KeyCode),
    Char(char),
    Ctrl(char),
}

/// One line of the help, and the keys that it describes.
pub(super) struct Binding {
    pub(super) label: &'static str,
    pub(super) help: &'static str,
    keys: &'static [(Key, Action)],
}

const fn bind(label: &'static str, help: &'static str, keys: &'static [(Key, Action)]) -> Binding {
    Binding { label, help, keys }
}

/// The bindings, under their headings.
#[rustfmt::skip]
pub(super) const SECTIONS: &[(&str, &[Binding])] = {
    use self::{Action::*, Key::*, Motion::*};
    use KeyCode as K;
    &[
        ("Move", &[
            bind("↑ ↓  k j", "choose a row", &[
                (Named(K::Up), Move(Lines(-1))), (Named(K::Down), Move(Lines(1))),
                (Char('k'), Move(Lines(-1))), (Char('j'), Move(Lines(1))),
            ]),
            bind("← →  h l", "choose a pool", &[
                (Named(K::Left), TurnPool(-1)), (Named(K::Right), TurnPool(1)),
                (Char('h'), TurnPool(-1)), (Char('l'), TurnPool(1)),
            ]),
            bind("PgUp PgDn", "a page, as ^B ^F ^U ^D", &[
                (Named(K::PageUp), Move(Pages(-1))), (Named(K::PageDown), Move(Pages(1))),
                (Ctrl('b'), Move(Pages(-1))), (Ctrl('f'), Move(Pages(1))),
                (Ctrl('u'), Move(Pages(-1))), (Ctrl('d'), Move(Pages(1))),
            ]),
            bind("g G", "first, last row", &[
                (Char('g'), Move(First)), (Char('G'), Move(Last)),
                (Named(K::Home), Move(First)), (Named(K::End), Move(Last)),
            ]),
            bind("Tab  1-8", "change the view", &[
                (Named(K::Tab), TurnView(1)), (Named(K::BackTab), TurnView(-1)),
                (Char('1'), Show(View::Overview)), (Char('2'), Show(View::Holders)),
                (Char('3'), Show(View::Waiters)), (Char('4'), Show(View::Sites)),
                (Char('5'), Show(View::Findings)), (Char('6'), Show(View::Timeline)),
                (Char('7'), Show(View::Latency)), (Char('8'), Show(View::Endpoints)),
            ]),
            bind("Enter", "stack and source", &[(Named(K::Enter), Open)]),
            bind("e", "open $EDITOR there", &[(Char('e'), Edit)]),
            bind("Esc", "back; show all again", &[(Named(K::Esc), Back)]),
        ]),
        ("Arrange", &[
            bind("/", "filter the rows", &[(Char('/'), Filter)]),
            bind("s", "sort by next column", &[(Char('s'), Sort)]),
            bind("r", "reverse the order", &[(Char('r'), Reverse)]),
            bind("b", "group by site", &[(Char('b'), Group)]),
            bind("z", "zoom the time axis", &[(Char('z'), Zoom)]),
        ]),
        ("Replay", &[
            bind("[ ]", "back, on 10 seconds", &[
                (Char('['), Playback(Control::Seek(-10_000))), (Char(']'), Playback(Control::Seek(10_000))),
            ]),
            bind("{ }", "back, on 5 minutes", &[
                (Char('{'), Playback(Control::Seek(-300_000))), (Char('}'), Playback(Control::Seek(300_000))),
            ]),
            bind(", .", "back, on one snapshot", &[
                (Char(','), Playback(Control::Step(-1))), (Char('.'), Playback(Control::Step(1))),
            ]),
            bind("- +", "slower, faster", &[
                (Char('-'), Playback(Control::Speed(-1))),
                (Char('+'), Playback(Control::Speed(1))), (Char('='), Playback(Control::Speed(1))),
            ]),
            bind("n N", "next, previous finding", &[
                (Char('n'), Playback(Control::NextFinding)), (Char('N'), Playback(Control::PreviousFinding)),
            ]),
        ]),
        ("General", &[
            bind("Space  p", "pause, resume", &[(Char(' '), Pause), (Char('p'), Pause)]),
            bind("a", "choose an application", &[(Char('a'), Applications)]),
            bind("?", "this help", &[(Char('?'), Help), (Named(K::F(1)), Help)]),
            bind("^L  ^Z", "redraw, suspend", &[(Ctrl('l'), Redraw), (Ctrl('z'), Suspend)]),
            bind("q  ^C", "quit", &[(Char('q'), Quit), (Ctrl('c'), Quit)]),
        ]),
    ]
};

fn all_keys() -> impl Iterator<Item = &'static (Key, Action)> {
    SECTIONS.iter().flat_map(|(_, bindings)| *bindings).flat_map(|binding| binding.keys)
}

fn key(event: KeyEvent) -> Key {
    // AltGr arrives as Ctrl and Alt together.
    let ctrl = event.modifiers & (KeyModifiers::CONTROL | KeyModifiers::ALT);
    match event.code {
        KeyCode::Char(character) if ctrl == KeyModifiers::CONTROL => Key::Ctrl(character),
        KeyCode::Char(character) => Key::Char(character),
        named => Key::Named(named),
    }
}

pub(super) fn action(event: KeyEvent) -> Option<Action> {
    all_keys().find(|(bound, _)| *bound == key(event)).map(|&(_, action)| action)
}

/// Applies a key to a line of text being typed. False if it is not a key for that.
pub(super) fn edit(text: &mut String, event: KeyEvent) -> bool {
    match key(event) {
        Key::Char(character) => text.push(character),
        Key::Named(KeyCode::Backspace) | Key::Ctrl('h') => drop(text.pop()),
        Key::Ctrl('w') => text.truncate(text.trim_end().rfind(' ').map_or(0, |space| space + 1)),
        Key::Ctrl('u') => text.clear(),
        _ => return false,
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_is_bound_twice() {
        for (key, _) in all_keys() {
            assert_eq!(all_keys().filter(|(other, _)| other == key).count(), 1, "{key:?}");
        }
    }
}
