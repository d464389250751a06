//! A table as both text and HTML show it.

use std::time::Duration;

use crate::format::{count, latency, safe};

#[derive(Debug, Clone, Default)]
pub(super) struct Cell {
    pub(super) text: String,
    /// What a column of figures is sorted by. Words have none.
    pub(super) value: Option<f64>,
}

impl Cell {
    pub(super) fn words(text: impl ToString) -> Self {
        Self { text: safe(text), value: None }
    }

    pub(super) fn figure(text: String, value: f64) -> Self {
        Self { text, value: Some(value) }
    }

    pub(super) fn count(number: u64) -> Self {
        Self::figure(count(number), number as f64)
    }

    pub(super) fn time(time: Option<Duration>) -> Self {
        time.map(|time| Self::figure(latency(time), time.as_secs_f64())).unwrap_or_default()
    }

    pub(super) fn nanos(nanos: Option<u64>) -> Self {
        Self::time(nanos.map(Duration::from_nanos))
    }

    pub(super) fn share(part: u64, whole: u64) -> Self {
        let share = part as f64 / whole.max(1) as f64;
        Self::figure(percent(share), share)
    }
}

pub(super) fn percent(share: f64) -> String {
    match share * 100.0 {
        percent if percent > 0.0 && percent < 0.5 => "<1%".to_owned(),
        percent => format!("{percent:.0}%"),
    }
}

pub(super) type Row = Vec<Cell>;

#[derive(Debug)]
pub(super) struct Column {
    pub(super) title: &'static str,
    pub(super) has_figures: bool,
}

#[derive(Debug)]
pub(super) struct Table {
    pub(super) columns: Vec<Column>,
    /// The rows after the first of a group are its parts.
    pub(super) groups: Vec<Vec<Row>>,
}

impl Table {
    /// Leaves out the columns of which nothing is known.
    pub(super) fn new(titles: &[&'static str], mut groups: Vec<Vec<Row>>) -> Self {
        groups.iter_mut().flatten().for_each(|row| row.resize(titles.len(), Cell::default()));
        let mut columns = Vec::new();
        for &title in titles {
            let cells = || groups.iter().flatten().map(|row| &row[columns.len()]);
            if cells().any(|cell| !cell.text.is_empty()) {
                let has_figures = cells().any(|cell| cell.value.is_some());
                columns.push(Column { title, has_figures });
            } else {
                groups.iter_mut().flatten().for_each(|row| _ = row.remove(columns.len()));
            }
        }
        Self { columns, groups }
    }

    pub(super) fn of_rows(titles: &[&'static str], rows: impl Iterator<Item = Row>) -> Self {
        Self::new(titles, rows.map(|row| vec![row]).collect())
    }
}
