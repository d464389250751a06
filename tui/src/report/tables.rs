//! The report's tables.

use std::time::Duration;

use poolscope_instrument::model::Site;

use super::{
    incidents::Incident,
    model::{Change, Entry, EntryChange, Line, LineChange, Pool, PoolChange, Prediction},
    sizing::in_words,
    table::{Cell, Row, Table, percent},
    usage::{Usage, by_time},
};
use crate::format::{decimal, time_of_day};

/// The JSON has all of them.
pub(super) const MAX_ENTRIES: usize = 30;
const MAX_LINES: usize = 8;
const MAX_STATEMENTS: usize = 8;

pub(super) fn entries(pool: &Pool) -> Table {
    let row = |name: &dyn ToString, usage: &Usage| {
        let (database, elsewhere) = usage.split().unzip();
        let mut row =
            vec![Cell::words(name.to_string()), Cell::share(usage.slot_ns, pool.usage.slot_ns)];
        row.extend(
            [database, elsewhere, Some(usage.slot_ns).filter(|_| database.is_none())]
                .map(Cell::nanos),
        );
        row.push(Cell::count(usage.checkouts));
        row.extend(
            [&usage.hold, &usage.wait]
                .into_iter()
                .flat_map(|it| [0.5, 0.99].map(|rank| Cell::time(it.quantile(rank)))),
        );
        row
    };
    let group = |entry: &Entry| {
        let of_line = |line: &Line| match entry.lines.len() {
            1 => vec![Cell::words(&line.site)],
            _ => row(&line.site, &line.usage),
        };
        [row(&entry.entry, &entry.usage)]
            .into_iter()
            .chain(entry.lines.iter().take(MAX_LINES).map(of_line))
            .collect()
    };
    #[rustfmt::skip]
    let titles = [
        "endpoint, line", "share", "database", "elsewhere", "slot time", "checkouts", "hold p50", "hold p99", "wait p50", "wait p99",
    ];
    Table::new(&titles, pool.entries.iter().take(MAX_ENTRIES).map(group).collect())
}

/// The line that has the most of something, by its `time` in a usage.
fn main_line(pool: &Pool, time: impl Fn(&Usage) -> Option<u64>) -> Cell {
    let lines = pool.entries.iter().flat_map(|entry| &entry.lines);
    lines
        .max_by_key(|line| time(&line.usage))
        .map(|line| Cell::words(&line.site))
        .unwrap_or_default()
}

pub(super) fn statements(pool: &Pool) -> Table {
    let row = |(text, &(runs, nanos)): (&String, &(u64, u64))| {
        let line = main_line(pool, |usage| Some(usage.statements.get(text)?.1));
        let (share, each) =
            (Cell::share(nanos, pool.usage.slot_ns), Cell::nanos(nanos.checked_div(runs)));
        vec![share, Cell::nanos(Some(nanos)), Cell::count(runs), each, line, Cell::words(text)]
    };
    let longest = by_time(&pool.usage.statements, |&(_, nanos)| nanos).take(MAX_STATEMENTS);
    Table::of_rows(&["share", "time", "runs", "each", "mostly from", "statement"], longest.map(row))
}

pub(super) fn awaits(pool: &Pool) -> Table {
    let row = |(wait, &nanos): (&(Site, String), &u64)| {
        let line = main_line(pool, |usage| usage.awaits.get(wait).copied());
        vec![
            Cell::share(nanos, pool.usage.slot_ns),
            Cell::nanos(Some(nanos)),
            Cell::words(&wait.0),
            Cell::words(&wait.1),
            line,
        ]
    };
    let longest = by_time(&pool.usage.awaits, |&nanos| nanos).take(MAX_STATEMENTS);
    Table::of_rows(&["share", "time", "await", "waits on", "connection from"], longest.map(row))
}

pub(super) fn timeline(incident: &Incident) -> Table {
    let rows = incident.timeline.iter().map(|it| {
        [&time_of_day(it.time_ms), it.kind.as_str(), &it.message].map(Cell::words).into()
    });
    Table::of_rows(&["time", "kind", "report"], rows)
}

pub(super) fn predictions(predictions: &[Prediction], max: Option<usize>) -> Table {
    let row = |it: &Prediction| {
        let now = if Some(it.size) == max { "(now) " } else { "" };
        vec![
            Cell::figure(format!("{now}{}", it.size), it.size as f64),
            Cell::figure(percent(it.waiting), it.waiting),
            Cell::figure(
                it.mean_wait_ms.map_or("keeps growing".to_owned(), in_words),
                it.mean_wait_ms.unwrap_or(f64::MAX),
            ),
        ]
    };
    Table::of_rows(&["size", "callers that wait", "mean wait"], predictions.iter().map(row))
}

/// Runs differ in length, so it has rates and means rather than sums.
pub(super) fn changes(pool: &PoolChange) -> Table {
    let row = |name: String, usage: &Change<Option<Usage>>| -> Row {
        let figures = |usage: &Option<Usage>, seconds: Option<f64>| {
            let Some((usage, seconds)) = usage.as_ref().zip(seconds) else {
                return Default::default();
            };
            let rate =
                |sum: f64| Cell::figure(decimal(sum / seconds.max(1e-3)), sum / seconds.max(1e-3));
            let each = |nanos: Option<u64>| {
                Cell::time(
                    nanos.and_then(|it| it.checked_div(usage.checkouts)).map(Duration::from_nanos),
                )
            };
            [
                rate(usage.slot_ns as f64 / 1e9),
                rate(usage.checkouts as f64),
                each(Some(usage.slot_ns)),
                each(usage.split().map(|(_, elsewhere)| elsewhere)),
                Cell::time(usage.wait.quantile(0.99)),
            ]
        };
        let pairs = figures(&usage.before, pool.seconds.before)
            .into_iter()
            .zip(figures(&usage.after, pool.seconds.after));
        [Cell::words(name)]
            .into_iter()
            .chain(pairs.map(|(before, after)| from_to(before, after)))
            .collect()
    };
    let group = |entry: &EntryChange| {
        let of_line = |line: &LineChange| match entry.lines.len() {
            1 => vec![Cell::words(moved(&line.site))],
            _ => row(moved(&line.site), &line.usage),
        };
        [row(entry.entry.clone(), &entry.usage)]
            .into_iter()
            .chain(entry.lines.iter().take(MAX_LINES).map(of_line))
            .collect()
    };
    let titles =
        ["endpoint, line", "slots in use", "checkouts/s", "mean hold", "elsewhere", "wait p99"];
    let entries = pool.entries.iter().take(MAX_ENTRIES).map(group);
    Table::new(
        &titles,
        [vec![row("all".to_owned(), &pool.usage)]].into_iter().chain(entries).collect(),
    )
}

/// Sorted by the difference.
fn from_to(before: Cell, after: Cell) -> Cell {
    if before.value.or(after.value).is_none() {
        return Cell::default();
    }
    let [from, to] = [&before, &after].map(|cell| cell.value.map_or("none", |_| &cell.text));
    Cell::figure(
        format!("{from} -> {to}"),
        after.value.unwrap_or(0.0) - before.value.unwrap_or(0.0),
    )
}

fn moved(site: &Change<Option<Site>>) -> String {
    match (&site.before, &site.after) {
        (Some(before), Some(after)) if before == after => after.to_string(),
        (Some(before), Some(after)) if before.file == after.file => {
            format!("{before} -> {}", after.line)
        }
        (Some(before), Some(after)) => format!("{before} -> {after}"),
        (Some(before), None) => format!("{before} (gone)"),
        (None, after) => after.iter().map(|site| format!("{site} (new)")).collect(),
    }
}
