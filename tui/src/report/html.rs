//! The report as one page. The template escapes every text; only the charts go in as they are.

use std::io::{self, Write};

use askama::Template;

use super::{
    charts,
    model::{Line, Pool},
    outline::{Block, Outline},
    table::Cell,
    usage::by_time,
};
use crate::format::safe;

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    outline: &'a Outline<'a>,
}

pub(super) fn write(out: &mut impl Write, outline: &Outline<'_>) -> io::Result<()> {
    Page { outline }.write_into(out)
}

/// A bar of the flame graph, as wide as its slot time, above the bars of its parts.
struct Flame {
    name: String,
    /// Its class in the style sheet.
    kind: &'static str,
    /// Its share of the pool's slot time, and that time, in words.
    amount: String,
    /// Of the bar above it.
    percent: f64,
    parts: Vec<Flame>,
}

/// Narrower bars would not show.
const THINNEST: f64 = 0.001;

fn flames(pool: &Pool) -> Vec<Flame> {
    let all = pool.usage.slot_ns;
    let flame = |name: &dyn ToString, kind, (nanos, of): (u64, u64), parts| {
        (nanos as f64 > all as f64 * THINNEST).then(|| Flame {
            name: safe(name.to_string()),
            kind,
            amount: format!("{}, {}", Cell::share(nanos, all).text, Cell::nanos(Some(nanos)).text),
            percent: (nanos as f64 / of.max(1) as f64 * 100.0).min(100.0),
            parts,
        })
    };
    let of_line = |Line { usage, .. }: &Line| {
        let Some((database, elsewhere)) = usage.split() else { return Vec::new() };
        let statements =
            by_time(&usage.statements, |&(_, nanos)| nanos).filter_map(|(text, &(_, nanos))| {
                flame(text, "database", (nanos, database), Vec::new())
            });
        let awaits = by_time(&usage.awaits, |&nanos| nanos).filter_map(|((site, on), &nanos)| {
            flame(&format!("{on} at {site}"), "elsewhere", (nanos, elsewhere), Vec::new())
        });
        let parts = [
            flame(&"database", "database", (database, usage.slot_ns), statements.collect()),
            flame(&"elsewhere", "elsewhere", (elsewhere, usage.slot_ns), awaits.collect()),
        ];
        parts.into_iter().flatten().collect()
    };
    let entries = pool.entries.iter().filter_map(|entry| {
        let of_entry = entry.usage.slot_ns;
        let lines = entry
            .lines
            .iter()
            .filter_map(|it| flame(&it.site, "line", (it.usage.slot_ns, of_entry), of_line(it)));
        flame(&entry.entry, "entry", (of_entry, all), lines.collect())
    });
    entries.collect()
}

#[derive(Template)]
#[template(path = "flames.html")]
struct Flames<'a> {
    flames: &'a [Flame],
}
