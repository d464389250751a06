//! The dashboard without a terminal: keys in, frames out.

mod frames;
mod keys;
#[cfg(unix)]
mod screen;

use std::sync::Arc;

use poolscope_instrument::model::Snapshot;
use ratatui::{
    Terminal,
    backend::TestBackend,
    buffer::Buffer,
    crossterm::event::{KeyCode, KeyEvent},
};

use super::{
    draw,
    feed::{Link, Update},
    state::{Effect, State},
    theme::Theme,
};
use crate::{sample, source::Sources};

const ENTER: &str = "\n";
const ESC: &str = "\x1b";

struct Dashboard {
    state: State,
    theme: Theme,
    source_root: tempfile::TempDir,
}

impl Dashboard {
    fn empty() -> Self {
        let source_root = sample::source_root();
        let state = State::new(Sources::new(Some(source_root.path().into())));
        Self { state, theme: Theme { colour: true, unicode: true }, source_root }
    }

    fn showing(snapshot: Snapshot) -> Self {
        let mut dashboard = Self::empty();
        dashboard.receive(snapshot);
        dashboard
    }

    fn receive(&mut self, snapshot: Snapshot) {
        let snapshot = Some(Arc::new(snapshot));
        self.state.update(Update { snapshot, link: Link::Live, ..Update::default() });
    }

    /// Gives the effect of the last key.
    fn press(&mut self, keys: &str) -> Option<Effect> {
        let code = |key| match key {
            '\n' => KeyCode::Enter,
            '\x1b' => KeyCode::Esc,
            '\t' => KeyCode::Tab,
            other => KeyCode::Char(other),
        };
        keys.chars().fold(None, |_, key| self.state.press(KeyEvent::from(code(key))))
    }

    fn buffer(&mut self, width: u16, height: u16) -> Buffer {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal
            .draw(|frame| draw::frame(frame.buffer_mut(), &mut self.state, self.theme))
            .unwrap();
        terminal.backend().buffer().clone()
    }

    fn frame(&mut self, width: u16, height: u16) -> String {
        let buffer = self.buffer(width, height);
        let line = |cells: &[ratatui::buffer::Cell]| {
            cells.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned() + "\n"
        };
        buffer.content.chunks(width.max(1).into()).map(line).collect()
    }

    #[track_caller]
    fn assert_shows(&mut self, text: &str) {
        let frame = self.frame(80, 24);
        assert!(frame.contains(text), "{text:?} is not in\n{frame}");
    }

    #[track_caller]
    fn assert_shows_all(&mut self, texts: &[&str]) {
        for text in texts {
            self.assert_shows(text);
        }
    }

    #[track_caller]
    fn assert_lacks(&mut self, text: &str) {
        let frame = self.frame(80, 24);
        assert!(!frame.contains(text), "{text:?} is in\n{frame}");
    }
}

/// Keys that lead from a new dashboard to each screen.
const SCREENS: [&str; 12] = ["1", "2", "2b", "3", "3b", "4", "5", "6", "7", "1\n", "5\n", "?"];
