//! What each key does.

use std::{path::PathBuf, sync::Arc};

use ratatui::crossterm::event::KeyEvent;

use super::{
    current::State,
    modes::{Flow, Grouping, Mode, Pinned, Scroll},
};
use crate::dashboard::{
    feed::{Control, Link},
    keys::{self, Action, Motion},
    table::{Item, List},
    view::View,
};

/// What a key needs from outside the state.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    Control(Control),
    Edit { file: PathBuf, line: u32 },
    Redraw,
    Suspend,
    Quit,
}

impl State {
    pub(crate) fn press(&mut self, key: KeyEvent) -> Option<Effect> {
        self.notice = None;
        if let Mode::Filter = self.mode
            && let Some(list) = self.arranged()
            && keys::edit(&mut list.filter, key)
        {
            self.refresh();
            return None;
        }
        match keys::action(key)? {
            Action::Quit => Some(Effect::Quit),
            Action::Redraw => Some(Effect::Redraw),
            Action::Suspend => Some(Effect::Suspend),
            action if self.is_picking() => self.pick(action),
            Action::Move(motion) => {
                self.go(motion);
                None
            }
            action => {
                let effect = self.act(action);
                self.refresh();
                effect
            }
        }
    }

    fn act(&mut self, action: Action) -> Option<Effect> {
        let replaying = matches!(self.link, Link::Replay(_));
        match (action, &self.mode) {
            (Action::Open | Action::Back | Action::Help, Mode::Help(_))
            | (Action::Open | Action::Back, Mode::Detail(_))
            | (Action::Open, Mode::Filter) => self.mode = Mode::Browse,
            (Action::Help, _) => self.mode = Mode::Help(Scroll::default()),
            (Action::Back, _) => self.widen(),
            (Action::Open, _) => self.open(),
            (Action::Show(view), _) => (self.view, self.mode) = (view, Mode::Browse),
            (Action::TurnView(by), _) => {
                let view = View::ALL[turn(self.view as usize, by, View::ALL.len())].0;
                (self.view, self.mode) = (view, Mode::Browse);
            }
            (Action::TurnPool(by), Mode::Browse) => self.turn_pool(by),
            (Action::Edit, _) => return self.edit(),
            (Action::Group, Mode::Browse) => self.group(),
            (Action::Sort, Mode::Browse) => self.arrange(List::sort_by_next_column),
            (Action::Reverse, Mode::Browse) => self.arrange(|list| {
                list.descending = !list.descending;
                list.rewind();
            }),
            (Action::Filter, Mode::Browse) => {
                self.mode = Mode::Filter;
                self.arrange(|_| ());
            }
            (Action::Zoom, _) => self.zoom += 1,
            (Action::Pause, _) if replaying => return Some(Effect::Control(Control::PlayOrPause)),
            (Action::Pause, _) => self.pause_or_resume(),
            (Action::Playback(control), _) if replaying => return Some(Effect::Control(control)),
            (Action::Playback(_), _) => self.notify("that key is for `poolscope replay`"),
            (Action::Applications, _) if self.applications.is_some() => {
                self.mode = Mode::Picker(self.snapshot.as_ref().map(|s| s.process.pid));
                return Some(Effect::Control(Control::StartBrowsing));
            }
            (Action::Applications, _) => self.notify("run `poolscope` to choose an application"),
            _ => {}
        }
        None
    }

    fn pick(&mut self, action: Action) -> Option<Effect> {
        let applications = self.applications.as_deref().unwrap_or_default();
        let cursor = self.picker_cursor();
        let control = match action {
            Action::Move(motion) => {
                let next = applications.get(motion.apply(cursor, applications.len(), 10));
                self.mode = Mode::Picker(next.map(|summary| summary.pid));
                return Some(Effect::Control(Control::StartBrowsing));
            }
            Action::Open => {
                let pid = applications.get(cursor)?.pid;
                (self.snapshot, self.chosen_pool) = (None, None);
                (self.link, self.flow) = (Link::Attaching, Flow::Running);
                Control::Attach(pid)
            }
            Action::Back | Action::Applications => Control::StopBrowsing,
            Action::Help => {
                self.mode = Mode::Help(Scroll::default());
                return Some(Effect::Control(Control::StopBrowsing));
            }
            _ => return None,
        };
        self.mode = Mode::Browse;
        Some(Effect::Control(control))
    }

    fn go(&mut self, motion: Motion) {
        match &mut self.mode {
            Mode::Help(scroll) | Mode::Detail(Pinned { scroll, .. }) => {
                scroll.top = motion.apply(scroll.top, usize::MAX, scroll.page);
            }
            _ => self.list.go(motion),
        }
    }

    fn open(&mut self) {
        if let Some(row) = self.list.current().filter(|_| self.view != View::Latency) {
            let snapshot = Arc::clone(self.list.snapshot());
            self.mode = Mode::Detail(Pinned { snapshot, row, scroll: Scroll::default() });
        }
    }

    /// Clears the filter, or else the choice of a pool.
    fn widen(&mut self) {
        let typing = matches!(std::mem::replace(&mut self.mode, Mode::Browse), Mode::Filter);
        match self.arranged().filter(|list| typing || !list.filter.is_empty()) {
            Some(list) => list.filter.clear(),
            None => self.chosen_pool = None,
        }
    }

    fn arrange(&mut self, change: impl FnOnce(&mut List)) {
        let has_data = self.snapshot.is_some();
        if let Some(list) = self.arranged().filter(|_| has_data) {
            return change(list);
        }
        self.mode = Mode::Browse;
        self.notify("this view has no table to sort or filter");
    }

    fn group(&mut self) {
        let groupable = matches!(self.view, View::Holders | View::Waiters);
        self.grouping = match self.grouping {
            Grouping::BySite if groupable => Grouping::Single,
            _ => Grouping::BySite,
        };
        if !groupable {
            self.view = View::Holders;
        }
    }

    fn turn_pool(&mut self, by: isize) {
        let (count, cursor) = (self.pools.rows().len(), self.pools.cursor());
        if count < 2 {
            return;
        }
        // In the tables, "all pools" stands after the last pool.
        let position = match (self.view.shows_one_pool(), &self.chosen_pool) {
            (true, _) => turn(cursor, by, count),
            (false, Some(_)) => turn(cursor, by, count + 1),
            (false, None) => turn(count, by, count + 1),
        };
        let row = self.pools.rows().get(position);
        self.chosen_pool = row.map(|row| row.item(self.pools.snapshot()).pool_name().to_owned());
        self.list.rewind();
    }

    fn pause_or_resume(&mut self) {
        match std::mem::replace(&mut self.flow, Flow::Running) {
            Flow::Running if self.snapshot.is_some() => self.flow = Flow::Paused(None),
            Flow::Paused(Some(latest)) => self.show(latest),
            _ => {}
        }
    }

    fn edit(&mut self) -> Option<Effect> {
        let (snapshot, row) = match &self.mode {
            Mode::Detail(pinned) => (&pinned.snapshot, Some(pinned.row)),
            _ => (self.list.snapshot(), self.list.current()),
        };
        let selected = row.and_then(|row| row.item(snapshot).site());
        let pool = self.shown_pool();
        // Until the user moves down the overview's holders, the line in question is the verdict's.
        let on_verdict = matches!(
            (&self.mode, self.view, self.list.cursor()),
            (Mode::Browse, View::Overview, 0)
        );
        let blamed = pool.and_then(|pool| pool.verdict.site.as_ref()).filter(|_| on_verdict);
        let site = blamed.or(selected).or_else(|| Item::Pool(pool?).site())?;
        match self.sources.locate(site, snapshot.process.source_root.as_deref()) {
            Some(file) => Some(Effect::Edit { file, line: site.line }),
            None => {
                self.notify(format!("cannot find {}; name its root with --source-root", site.file));
                None
            }
        }
    }
}

fn turn(position: usize, by: isize, count: usize) -> usize {
    (position as isize + by).rem_euclid(count as isize) as usize
}
