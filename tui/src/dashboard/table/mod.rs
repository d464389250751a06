//! Sorted, filtered rows, and a selection that stays on its item.

mod field;
mod item;
mod layout;

use std::{fmt::Write, ops::Range, sync::Arc};

use poolscope_instrument::model::Snapshot;

pub(super) use self::{
    field::{Field, Value},
    item::{Item, Key, Row, lines_of},
    layout::{Column, Table},
};
use super::keys::Motion;

/// One table as the user has arranged it.
#[derive(Debug)]
pub(super) struct List {
    pub(super) table: Table,
    pub(super) filter: String,
    pub(super) sort: Option<Field>,
    pub(super) descending: bool,
    /// The widest that each column's cells have been. Columns that never shrink never jitter.
    pub(super) widths: Vec<usize>,
    /// The columns that were last on the screen; sorting moves through these.
    pub(super) visible: Vec<Field>,
    /// The snapshot that `rows` point into.
    snapshot: Arc<Snapshot>,
    rows: Vec<Row>,
    cursor: usize,
    selected: Option<Key>,
    top: usize,
    page: usize,
}

impl List {
    pub(super) fn new(table: Table) -> Self {
        Self {
            table,
            filter: String::new(),
            sort: table.first_sort(),
            descending: true,
            widths: vec![0; table.columns().len()],
            visible: table.columns().iter().map(|column| column.field).collect(),
            snapshot: Arc::default(),
            rows: Vec::new(),
            cursor: 0,
            selected: None,
            top: 0,
            page: 1,
        }
    }

    /// Takes its rows from `snapshot`: those of one pool, or of all.
    pub(super) fn fill(&mut self, snapshot: &Arc<Snapshot>, pool: Option<&str>) {
        let mut rows = self.table.rows(snapshot, pool);
        let filter = self.filter.to_lowercase();
        if !filter.trim().is_empty() {
            let mut text = String::new();
            rows.retain(|row| {
                self.write_words(&mut text, row.item(snapshot), snapshot);
                let text = text.to_lowercase();
                filter.split_whitespace().all(|word| text.contains(word))
            });
        }
        if let Some(field) = self.sort {
            let value = |row: Row| match field.of(row.item(snapshot), snapshot) {
                // Pools that are equally ill keep their order, whatever ails them.
                Value::State(severity, _) => Value::State(severity, ""),
                value => value,
            };
            let mut keyed: Vec<_> = rows.iter().map(|&row| (value(row), row)).collect();
            keyed.sort_by(|(a, _), (b, _)| if self.descending { b.cmp(a) } else { a.cmp(b) });
            rows = keyed.into_iter().map(|(_, row)| row).collect();
        }
        (self.rows, self.snapshot) = (rows, Arc::clone(snapshot));
        let kept = self.selected.as_ref().and_then(|key| self.position(key));
        self.select(kept.unwrap_or(self.cursor));
    }

    fn write_words(&self, text: &mut String, item: Item<'_>, snapshot: &Snapshot) {
        text.clear();
        for column in self.table.columns().iter().filter(|column| column.field.is_text()) {
            let _ = write!(text, "{} ", column.field.of(item, snapshot));
        }
    }

    /// Lets go of its snapshot, and keeps the user's choices.
    pub(super) fn shelve(&mut self) {
        (self.rows, self.snapshot) = Default::default();
    }

    pub(super) fn snapshot(&self) -> &Arc<Snapshot> {
        &self.snapshot
    }

    pub(super) fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub(super) fn cursor(&self) -> usize {
        self.cursor
    }

    pub(super) fn current(&self) -> Option<Row> {
        self.rows.get(self.cursor).copied()
    }

    pub(super) fn position(&self, key: &Key) -> Option<usize> {
        self.rows.iter().position(|row| row.key(&self.snapshot) == *key)
    }

    pub(super) fn select(&mut self, index: usize) {
        self.cursor = index.min(self.rows.len().saturating_sub(1));
        self.selected = self.current().map(|row| row.key(&self.snapshot));
    }

    pub(super) fn go(&mut self, motion: Motion) {
        self.select(motion.apply(self.cursor, self.rows.len(), self.page));
    }

    /// Selects whatever comes first at the next [`Self::fill`].
    pub(super) fn rewind(&mut self) {
        (self.cursor, self.selected) = (0, None);
    }

    pub(super) fn sort_by_next_column(&mut self) {
        let sortable = || self.visible.iter().copied().filter(|&field| field != Field::Slots);
        let next = sortable().skip_while(|&field| Some(field) != self.sort).nth(1);
        self.sort = next.or(sortable().next());
        self.descending = self.sort.is_some_and(|field| !field.is_text() || field == Field::State);
        self.rewind();
    }

    /// The rows to show in `height` lines, scrolled as little as keeps the selection among them.
    pub(super) fn window(&mut self, height: usize) -> Range<usize> {
        self.page = height;
        let lowest = (self.cursor + 1).saturating_sub(height.max(1));
        self.top = self.top.clamp(lowest, self.cursor).min(self.rows.len().saturating_sub(height));
        self.top..self.rows.len().min(self.top + height)
    }
}
