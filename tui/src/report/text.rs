//! The report as plain text. Tables and source are indented, so a tracker that reads Markdown keeps their shape.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::{
    outline::{Block, Outline, Source},
    series::Point,
    table::{Cell, Table},
};
use crate::format::{keep_end, keep_start, sparkline, time_of_day, wrap};

const WIDTH: usize = 100;
const WIDEST_NAME: usize = 50;
const INDENT: &str = "    ";

pub(super) fn write(out: &mut impl Write, outline: &Outline<'_>) -> io::Result<()> {
    writeln!(out, "# {}", outline.title)?;
    for lines in outline.blocks.iter().map(lines_of).filter(|lines| !lines.is_empty()) {
        writeln!(out)?;
        lines.iter().try_for_each(|line| writeln!(out, "{}", line.trim_end()))?;
    }
    Ok(())
}

fn lines_of(block: &Block<'_>) -> Vec<String> {
    let paragraph = |text: &str| wrap(text, WIDTH).into_iter().map(String::from).collect();
    match block {
        Block::Section(title) => vec![format!("## {title}")],
        Block::Heading(title) => vec![format!("### {title}")],
        Block::Paragraph(text) | Block::Aside(text) => paragraph(text),
        Block::Advice(text) => paragraph(&format!("What to do: {text}")),
        Block::Facts(facts) => {
            facts.iter().map(|(label, text)| format!("{INDENT}{label}: {text}")).collect()
        }
        Block::Table(table) => table_lines(table),
        Block::Source(Source { caption, line, lines }) => {
            let lines = lines.iter().map(|(number, text)| {
                format!("{INDENT}{}{number:>5} | {text}", if number == line { '>' } else { ' ' })
            });
            [format!("{INDENT}{caption}")].into_iter().chain(lines).collect()
        }
        Block::Counts(pool) => counts(&pool.series.points()),
        Block::Slots(_) | Block::Flames(_) => Vec::new(),
    }
}

fn counts(points: &[(u64, Point)]) -> Vec<String> {
    let [(first_ms, _), .., (last_ms, _)] = points else { return Vec::new() };
    let strip = |label, value: fn(&Point) -> u64| {
        format!(
            "{INDENT}{label:>7}  {}",
            sparkline(&Vec::from_iter(points.iter().map(|(_, point)| value(point))))
        )
    };
    vec![
        format!(
            "{INDENT}connections and callers from {} to {}:",
            time_of_day(*first_ms),
            time_of_day(*last_ms)
        ),
        strip("total", |it| it.total),
        strip("idle", |it| it.idle),
        strip("waiting", |it| it.waiting),
    ]
}

fn table_lines(Table { columns, groups }: &Table) -> Vec<String> {
    let text = |is_part: bool, (index, cell): (usize, &Cell)| match index {
        0 if is_part => format!("  {}", keep_end(&cell.text, WIDEST_NAME - 2)),
        _ if index + 1 == columns.len() => keep_start(&cell.text, WIDTH),
        _ => keep_end(&cell.text, WIDEST_NAME),
    };
    let mut rows = vec![Vec::from_iter(columns.iter().map(|column| column.title.to_uppercase()))];
    for (index, row) in groups.iter().flat_map(|group| group.iter().enumerate()) {
        rows.push(row.iter().enumerate().map(|cell| text(index > 0, cell)).collect());
    }
    let mut lines = vec![INDENT.to_owned(); rows.len()];
    for (index, column) in columns.iter().enumerate() {
        let width = rows.iter().map(|row| row[index].width()).max().unwrap_or(0);
        for (line, row) in lines.iter_mut().zip(&rows) {
            let (text, padding) = (&*row[index], &*" ".repeat(width - row[index].width()));
            line.extend(if column.has_figures {
                [padding, text, "  "]
            } else {
                [text, padding, "  "]
            });
        }
    }
    lines
}
