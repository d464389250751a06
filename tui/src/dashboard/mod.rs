//! The terminal dashboard.
//!
//! A [`Feed`] supplies snapshots, keys become actions that change the [`State`],
//! and `draw` turns the state into a frame. Only the loop here touches the terminal.

mod draw;
mod editor;
mod feed;
mod keys;
mod screen;
mod state;
mod table;
mod theme;
mod view;

#[cfg(test)]
mod tests;

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::Context;
use ratatui::crossterm::event::{self, Event, KeyEventKind};

use self::{
    feed::{Feed, Live, Replay, ThisProcess},
    screen::Screen,
    state::{Effect, State},
    theme::Theme,
};
use crate::{attach::Attach, interrupt::Interrupt, recording::Recording, source::Sources};

/// How often the feed is asked for news. Keys are seen at once.
const TICK: Duration = Duration::from_millis(100);

/// How the dashboard looks.
#[derive(Debug, Clone, Default, clap::Args)]
pub(crate) struct Look {
    /// Draw with ASCII characters only; the default where the locale is not UTF-8
    #[arg(long)]
    ascii: bool,
    /// The folder that holds the application's source, if it was built elsewhere
    #[arg(long, value_name = "DIR", value_parser = folder, value_hint = clap::ValueHint::DirPath)]
    source_root: Option<PathBuf>,
}

fn folder(path: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(path)).filter(|path| path.is_dir()).ok_or("there is no such folder")
}

impl Look {
    /// These options, filled in from those that stood before the command's name.
    pub(crate) fn or(self, earlier: Self) -> Self {
        Self {
            ascii: self.ascii || earlier.ascii,
            source_root: self.source_root.or(earlier.source_root),
        }
    }
}

/// Shows another process's pools until the user quits.
pub(crate) fn watch(attach: &Attach, look: &Look) -> anyhow::Result<()> {
    run(&mut Live::new(attach)?, look, None)
}

/// Shows this process's pools until the user quits, a termination signal comes or `limit` passes.
///
/// Nothing else may write to the terminal meanwhile; without a `tracing` subscriber, findings would.
pub(crate) fn watch_this_process(look: &Look, limit: Option<Duration>) -> anyhow::Result<()> {
    run(&mut ThisProcess::new(), look, limit)
}

/// Plays a recording until the user quits.
pub(crate) fn replay(file: &Path, look: &Look) -> anyhow::Result<()> {
    run(&mut Replay::new(Recording::open(file)?), look, None)
}

fn run(feed: &mut dyn Feed, look: &Look, limit: Option<Duration>) -> anyhow::Result<()> {
    let theme = Theme::from_environment(look.ascii);
    let mut state = State::new(Sources::new(look.source_root.clone()));
    let interrupt = Interrupt::catch(limit)?;
    let mut screen = Screen::open().context("cannot take over the terminal")?;
    let mut changed = true;
    while !interrupt.arrived() {
        changed |= state.update(feed.poll(Instant::now()));
        if std::mem::take(&mut changed) {
            screen.draw(|frame| draw::frame(frame.buffer_mut(), &mut state, theme))?;
        }
        // All pending keys come before the next frame, so that a held key never lags.
        let mut patience = TICK;
        while event::poll(std::mem::take(&mut patience))? {
            changed = true;
            let Event::Key(key) = event::read()? else { continue };
            if key.kind == KeyEventKind::Release {
                continue;
            }
            match state.press(key) {
                Some(Effect::Quit) => return Ok(()),
                Some(Effect::Control(control)) => feed.control(control),
                Some(Effect::Edit { file, line }) => {
                    if let Err(error) = screen.step_aside(|| editor::open(&file, line))? {
                        state.notify(crate::messages::explain(&error));
                    }
                    // A Ctrl-C typed into the editor was not meant for the dashboard.
                    interrupt.forget_ctrl_c();
                }
                Some(Effect::Suspend) => screen.step_aside(screen::suspend)??,
                Some(Effect::Redraw) => screen.step_aside(|| ())?,
                None => {}
            }
        }
    }
    Ok(())
}
