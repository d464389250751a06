//! Any table. Only the rows on the screen are ever formatted.

use poolscope_instrument::model::Severity;
use ratatui::{
    layout::Rect,
    style::{Modifier, Style},
    text::Line,
};
use unicode_width::UnicodeWidthStr;

use super::{
    canvas::{self, Canvas, below, muted, span, strong},
    slots,
};
use crate::{
    dashboard::{
        table::{Column, Field, Item, List, Table, Value},
        theme::{self, ACCENT, MUTED, PLAIN, STRONG, TRANSIT, WARNING},
    },
    format::{count, keep_end, keep_path_end, keep_start, safe},
};

const GAP: usize = 2;
const SHARE_BAR: usize = 8;

/// Whose rows a table has.
#[derive(Debug, Clone, Copy)]
pub(super) enum Scope<'a> {
    OnlyPool,
    AllPools,
    Pool(&'a str),
}

impl<'a> Scope<'a> {
    pub(super) fn of(chosen: Option<&'a str>, several_pools: bool) -> Self {
        chosen.map_or(if several_pools { Self::AllPools } else { Self::OnlyPool }, Self::Pool)
    }
}

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect, list: &mut List, scope: Scope<'_>) {
    let (title, remark) = heading(list, scope, area.width);
    let inside = canvas.panel(area, title, remark);
    if list.rows().is_empty() {
        return canvas.line(inside, muted(when_empty(list)).into());
    }
    let body = below(inside, 1);
    let window = list.window(body.height.into());
    let snapshot = std::sync::Arc::clone(list.snapshot());
    let items: Vec<_> = list.rows()[window.clone()].iter().map(|row| row.item(&snapshot)).collect();
    for (column, widest) in list.table.columns().iter().zip(&mut list.widths) {
        let widths = items.iter().map(|&item| match (column.field, item) {
            (Field::Slots, Item::Pool(pool)) => slots::full_width(pool),
            (field, _) => safe(field.of(item, &snapshot)).width(),
        });
        *widest = widths.fold(*widest, usize::max);
    }
    let columns = fit(list, scope, inside.width.into());
    list.visible = columns.iter().map(|(column, _)| column.field).collect();
    canvas.line(inside, header(list, &columns));

    for ((row, item), index) in body.rows().zip(items).zip(window) {
        let mut line = Line::default();
        for &(column, width) in &columns {
            line.extend(cell(item, column.field, column.field.of(item, &snapshot), width));
        }
        line.spans.pop();
        canvas.line(row, line);
        if index == list.cursor() && list.table != Table::Latest {
            highlight(canvas, row, list, item, columns[0].1);
        }
    }
}

/// A pool's row keeps its colours, as its bar means something.
fn highlight(canvas: &mut Canvas<'_>, row: Rect, list: &List, item: Item<'_>, first_width: usize) {
    if list.table != Table::Pools {
        let tone = match Field::State.of(item, list.snapshot()) {
            Value::State(Some(severity), _) if severity > Severity::Info => {
                theme::of_severity(severity)
            }
            _ => PLAIN,
        };
        canvas.restyle(row, Style::reset().patch(tone).add_modifier(Modifier::REVERSED));
    } else if list.rows().len() > 1 {
        let name = Rect { x: row.x - 1, width: first_width as u16 + 2, ..row };
        canvas.restyle(name, STRONG.add_modifier(Modifier::REVERSED));
    }
}

fn heading(list: &List, scope: Scope<'_>, width: u16) -> (Line<'static>, Line<'static>) {
    let mut title = Line::from(strong(match list.table {
        Table::Pools => "Pools",
        Table::Oldest => "Oldest holders",
        Table::Holders | Table::HoldersBySite => "Holders",
        Table::Waiters | Table::WaitersBySite => "Waiters",
        Table::Sites => "Call sites",
        Table::Endpoints => "Endpoints and jobs",
        Table::Findings | Table::Latest => "Findings",
        Table::Slots => "Slots",
    }));
    match scope {
        Scope::Pool(name) => title.extend([muted(" of "), strong(name)]),
        Scope::AllPools if list.table != Table::Pools => title.push_span(muted(" of all pools")),
        _ => {}
    }
    if let Table::HoldersBySite | Table::WaitersBySite = list.table {
        title.push_span(strong(", by site"));
    }
    if !list.filter.is_empty() {
        title.push_span(span(format!("  /{}", list.filter), ACCENT));
    }
    let rows = list.rows().len();
    let position = format!("{} of {}", count(list.cursor() as u64 + 1), count(rows as u64));
    let remark = match (list.table, unlisted(list, scope)) {
        (Table::Pools, _) => {
            title.extend((rows > 1).then(|| muted(format!(" {position}"))));
            if width >= 76 { slots::legend() } else { Line::default() }
        }
        _ if rows == 0 || list.table == Table::Latest => Line::default(),
        (_, 0) => muted(position).into(),
        (_, more) => muted(format!("{position}, and {} newer", count(more))).into(),
    };
    (title, remark)
}

/// How many holders or waiters a snapshot counts but does not list.
fn unlisted(list: &List, scope: Scope<'_>) -> u64 {
    let pools = list.snapshot().pools.iter();
    let in_scope = pools.filter(|pool| !matches!(scope, Scope::Pool(name) if name != pool.name));
    let missing = in_scope.map(|pool| match list.table {
        Table::Waiters => pool.counts.waiting.saturating_sub(pool.waiters.len()),
        Table::Holders | Table::Oldest => pool.counts.held.saturating_sub(pool.holders.len()),
        _ => 0,
    });
    missing.fold(0, usize::saturating_add) as u64
}

fn when_empty(list: &List) -> &'static str {
    match list.table {
        _ if !list.filter.is_empty() => "Nothing matches the filter. Esc clears it.",
        Table::Pools => "The application has no live pool.",
        Table::Oldest | Table::Holders | Table::HoldersBySite => "No connection is checked out.",
        Table::Waiters | Table::WaitersBySite => "Nobody is waiting.",
        Table::Sites | Table::Endpoints | Table::Slots => "Nothing has been checked out yet.",
        Table::Findings | Table::Latest => "No findings so far.",
    }
}

/// The columns that fit, with their widths.
fn fit(list: &List, scope: Scope<'_>, room: usize) -> Vec<(Column, usize)> {
    let has_pool = matches!(scope, Scope::AllPools) || list.table == Table::Pools;
    let all = list.table.columns().iter().copied().zip(list.widths.iter().copied());
    let mut columns: Vec<_> = all
        .filter(|(column, _)| column.field != Field::Pool || has_pool)
        .filter(|&(column, widest)| {
            widest > 0
                || !(column.field.is_text()
                    || matches!(column.field, Field::Database | Field::Elsewhere))
        })
        .map(|(column, widest)| {
            let title = column.title.len() + usize::from(list.sort == Some(column.field));
            let (least, most) = match column.field {
                // A share means nothing without its pool, so there the path gives way.
                Field::Site if list.table == Table::Sites && has_pool => (widest.min(18), widest),
                field => widths(field, widest, room),
            };
            (column, least.max(title), most.max(title))
        })
        .collect();
    let needed = |columns: &[(Column, usize, usize)]| {
        columns.iter().map(|(_, least, _)| least + GAP).sum::<usize>().saturating_sub(GAP)
    };
    while needed(&columns) > room {
        let optional = columns.iter().enumerate().filter(|(_, (column, ..))| column.rank > 0);
        let Some((index, _)) = optional.max_by_key(|(_, (column, ..))| column.rank) else { break };
        columns.remove(index);
    }
    let (mut spare, mut excess) =
        (room.saturating_sub(needed(&columns)), needed(&columns).saturating_sub(room));
    let settle = |(column, least, most): (Column, usize, usize)| {
        let growth = spare.min(most.saturating_sub(least));
        let cut = if column.field.is_text() { excess.min(least - 1) } else { 0 };
        (spare, excess) = (spare - growth, excess - cut);
        (column, least + growth - cut)
    };
    columns.into_iter().map(settle).collect()
}

/// The least and the most that a column should get.
fn widths(field: Field, widest: usize, room: usize) -> (usize, usize) {
    match field {
        Field::Slots => (widest.min(room / 4), widest.min(room / 2)),
        Field::Share if room >= 100 => (7 + SHARE_BAR, 7 + SHARE_BAR),
        Field::Share | Field::Age | Field::Median | Field::Tail | Field::Longest => {
            (widest.max(6), widest)
        }
        Field::LastUse => (widest.max(9), widest),
        Field::Site => (widest.min(36), widest),
        Field::Pool => (widest.min(16), widest.min(40)),
        Field::Function | Field::Span => (widest.min(14), widest.min(60)),
        Field::Endpoint => (widest.min(26), widest.min(60)),
        Field::Message => (widest.min(24), widest),
        _ => (widest, widest),
    }
}

fn header(list: &List, columns: &[(Column, usize)]) -> Line<'static> {
    let mut line = Line::default();
    for &(Column { title, field, .. }, width) in columns {
        let (text, style) = match (list.sort == Some(field), list.descending) {
            (false, _) => (title.to_owned(), MUTED),
            (true, true) => (format!("{title}▼"), MUTED.patch(STRONG)),
            (true, false) => (format!("{title}▲"), MUTED.patch(STRONG)),
        };
        line.extend(aligned(span(keep_start(&text, width), style).into(), field, width));
    }
    line.spans.pop();
    line
}

fn cell(item: Item<'_>, field: Field, value: Value<'_>, width: usize) -> Line<'static> {
    let text = match field {
        Field::Site => keep_end(&safe(value), width),
        Field::Function | Field::Endpoint => keep_path_end(&safe(value), width),
        _ => keep_start(&safe(value), width),
    };
    let content = match (field, item, value) {
        (Field::Slots, Item::Pool(pool), _) => slots::bar(pool, width),
        (Field::Share, _, Value::Share(_, share)) if width > 7 => {
            let bar = canvas::bar(f64::from(share) / 1000.0, width - 7);
            vec![span(format!("{text:>6} "), PLAIN), span(bar, ACCENT)].into()
        }
        _ => span(text, tone(item, field, value)).into(),
    };
    aligned(content, field, width)
}

/// Pads a cell to its width, and ends it with the gap to the next.
fn aligned(mut content: Line<'static>, field: Field, width: usize) -> Line<'static> {
    let padding = " ".repeat(width.saturating_sub(content.width()));
    if field.is_text() || field == Field::Slots || field == Field::Share && width > 7 {
        content.push_span(padding);
    } else {
        content.spans.insert(0, padding.into());
    }
    content.push_span(" ".repeat(GAP));
    content
}

fn tone(item: Item<'_>, field: Field, value: Value<'_>) -> Style {
    match (field, item, value) {
        (_, Item::Finding(_), Value::State(Some(Severity::Info), _)) => MUTED,
        (_, _, Value::State(severity, _)) => severity.map_or(MUTED, theme::of_severity),
        (_, _, Value::Count(0)) => MUTED,
        (Field::Waiting | Field::Timeouts | Field::Overdue, ..) => WARNING,
        (Field::Age, Item::Holder(_, holder, _), _) if holder.is_overdue() => WARNING,
        (Field::Site, Item::Transit(..), _) => TRANSIT,
        (Field::Owner | Field::LastUse | Field::Span | Field::Slot | Field::Function, ..) => MUTED,
        _ => PLAIN,
    }
}
