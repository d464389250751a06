//! The state itself, and how a feed's news changes it.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use poolscope_instrument::model::{PoolSnapshot, Snapshot};

use super::modes::{Flow, Grouping, Mode};
use crate::{
    attach::Summary,
    dashboard::{
        feed::{Link, Update},
        table::{Key, List, Row, Table},
        view::View,
    },
    source::Sources,
};

/// The time axis grows through these spans with the application's age, in milliseconds.
const GROWING_WINDOWS_MS: [u64; 3] = [15_000, 30_000, 60_000];
/// The spans that zooming then goes through.
const ZOOMED_WINDOWS_MS: [u64; 3] = [300_000, 15_000, 60_000];
const NOTICE_LASTS: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) snapshot: Option<Arc<Snapshot>>,
    pub(crate) link: Link,
    pub(crate) applications: Option<Vec<Summary>>,
    pub(crate) flow: Flow,
    pub(crate) view: View,
    pub(crate) mode: Mode,
    /// With the time that it was given. The next key ends it early.
    pub(crate) notice: Option<(String, Instant)>,
    /// The pool that the user chose. By name, so that it outlasts a restart.
    pub(crate) chosen_pool: Option<String>,
    pub(crate) sources: Sources,
    pub(crate) pools: List,
    /// The rows of the view on the screen.
    pub(crate) list: List,
    /// The findings in a large overview.
    pub(crate) latest: List,
    shelf: HashMap<Table, List>,
    pub(super) grouping: Grouping,
    pub(super) zoom: usize,
}

impl State {
    pub(crate) fn new(sources: Sources) -> Self {
        Self {
            snapshot: None,
            link: Link::default(),
            applications: None,
            flow: Flow::Running,
            view: View::Overview,
            mode: Mode::Browse,
            notice: None,
            chosen_pool: None,
            sources,
            pools: List::new(Table::Pools),
            list: List::new(Table::Oldest),
            latest: List::new(Table::Latest),
            shelf: HashMap::new(),
            grouping: Grouping::Single,
            zoom: 0,
        }
    }

    /// Takes a feed's news, and says whether the screen needs drawing.
    pub(crate) fn update(&mut self, update: Update) -> bool {
        let mut changed = self.link != update.link || self.applications != update.applications;
        (self.link, self.applications) = (update.link, update.applications);
        match (update.snapshot, &mut self.flow) {
            (Some(snapshot), Flow::Paused(latest)) => *latest = Some(snapshot),
            (Some(snapshot), Flow::Running) => {
                self.show(snapshot);
                changed = true;
            }
            (None, _) => {}
        }
        if let Some(id) = update.finding {
            self.show_finding(id);
        }
        if let Some(notice) = update.notice {
            self.notify(notice);
            changed = true;
        }
        changed | self.notice.take_if(|(_, given)| given.elapsed() > NOTICE_LASTS).is_some()
    }

    pub(crate) fn notify(&mut self, notice: impl Into<String>) {
        self.notice = Some((notice.into(), Instant::now()));
    }

    pub(crate) fn window_ms(&self) -> u64 {
        if let Some(step) = self.zoom.checked_sub(1) {
            return ZOOMED_WINDOWS_MS[step % ZOOMED_WINDOWS_MS.len()];
        }
        let snapshot = self.pools.snapshot();
        let age_ms = snapshot.time_ms.saturating_sub(snapshot.process.started_ms);
        let [.., longest] = GROWING_WINDOWS_MS;
        GROWING_WINDOWS_MS.into_iter().find(|&window| window >= age_ms).unwrap_or(longest)
    }

    /// The pool that the overview, the timeline and the histograms show.
    pub(crate) fn shown_pool(&self) -> Option<&PoolSnapshot> {
        self.pools.snapshot().pools.get(self.shown_pool_index()?)
    }

    pub(crate) fn shown_pool_index(&self) -> Option<usize> {
        match self.pools.current()? {
            Row::Pool(index) => Some(index),
            _ => None,
        }
    }

    /// Whether the list of applications is on the screen.
    pub(crate) fn is_picking(&self) -> bool {
        match self.mode {
            Mode::Picker(_) => true,
            Mode::Browse => self.link == Link::Undecided,
            _ => false,
        }
    }

    /// The index of the application under the picker's cursor.
    pub(crate) fn picker_cursor(&self) -> usize {
        let Mode::Picker(Some(pid)) = self.mode else { return 0 };
        self.applications.iter().flatten().position(|summary| summary.pid == pid).unwrap_or(0)
    }

    /// The list that sorting and filtering apply to.
    pub(crate) fn arranged(&mut self) -> Option<&mut List> {
        match self.view {
            View::Overview => Some(&mut self.pools),
            View::Timeline | View::Latency => None,
            _ => Some(&mut self.list),
        }
    }

    pub(super) fn show(&mut self, snapshot: Arc<Snapshot>) {
        let identity = |s: &Snapshot| (s.process.pid, s.process.started_ms);
        if self.snapshot.as_deref().map(identity) != Some(identity(&snapshot)) {
            // Ids start again in a new process.
            self.shelf.values_mut().chain([&mut self.pools, &mut self.list]).for_each(List::rewind);
            if let Mode::Detail(_) = self.mode {
                self.mode = Mode::Browse;
            }
        }
        self.snapshot = Some(snapshot);
        self.refresh();
    }

    fn show_finding(&mut self, id: u64) {
        (self.view, self.mode, self.chosen_pool) = (View::Findings, Mode::Browse, None);
        self.refresh();
        if let Some(index) = self.list.position(&Key::Finding(id)) {
            self.list.select(index);
        }
    }

    /// Brings the lists in line with the snapshot and the user's choices.
    pub(super) fn refresh(&mut self) {
        let table = match (self.view, self.grouping) {
            (View::Overview | View::Latency, _) => Table::Oldest,
            (View::Holders, Grouping::Single) => Table::Holders,
            (View::Holders, Grouping::BySite) => Table::HoldersBySite,
            (View::Waiters, Grouping::Single) => Table::Waiters,
            (View::Waiters, Grouping::BySite) => Table::WaitersBySite,
            (View::Sites, _) => Table::Sites,
            (View::Endpoints, _) => Table::Endpoints,
            (View::Findings, _) => Table::Findings,
            (View::Timeline, _) => Table::Slots,
        };
        if self.list.table != table {
            let wanted = self.shelf.remove(&table).unwrap_or_else(|| List::new(table));
            let mut previous = std::mem::replace(&mut self.list, wanted);
            previous.shelve();
            self.shelf.insert(previous.table, previous);
        }
        let Some(snapshot) = self.snapshot.clone() else { return };
        self.pools.fill(&snapshot, None);
        self.select_pool(&snapshot);

        let shown = self.shown_pool().map(|pool| pool.name.clone());
        self.latest.rewind();
        self.latest.fill(&snapshot, shown.as_deref());
        match (self.view.shows_one_pool(), shown) {
            (true, None) => self.list.shelve(),
            (true, shown) => self.list.fill(&snapshot, shown.as_deref()),
            (false, _) => self.list.fill(&snapshot, self.chosen_pool.as_deref()),
        }
        if let Mode::Detail(pinned) = &mut self.mode
            && let Some(index) = self.list.position(&pinned.row.key(&pinned.snapshot))
        {
            (pinned.row, pinned.snapshot) = (self.list.rows()[index], snapshot);
        }
    }

    /// Selects the chosen pool, or else one that is worse off than the selected one.
    fn select_pool(&mut self, snapshot: &Snapshot) {
        let pools = self.pools.rows().iter().enumerate().filter_map(|(position, row)| match *row {
            Row::Pool(index) => Some((position, &snapshot.pools[index])),
            _ => None,
        });
        let chosen = pools.clone().find(|(_, pool)| Some(&pool.name) == self.chosen_pool.as_ref());
        let severity = self.shown_pool().map(|pool| pool.verdict.severity);
        let worse = pools.filter(|(_, pool)| Some(pool.verdict.severity) > severity);
        let worst = worse.rev().max_by_key(|(_, pool)| pool.verdict.severity);
        // While a holder is open in full, its pool stays.
        let worst = worst.filter(|_| !matches!(self.mode, Mode::Detail(_)));
        if let Some((position, _)) = chosen.or(worst) {
            if position != self.pools.cursor() && self.view.shows_one_pool() {
                self.list.rewind();
            }
            self.pools.select(position);
        }
    }
}
