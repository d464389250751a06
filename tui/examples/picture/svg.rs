//! A terminal's screen as SVG. Blocks and borders are shapes, so they join up in any font.

use std::fmt::{self, Write};

use vt100::{Cell, Color, Screen};

const CELL_WIDTH: f64 = 8.0;
const CELL_HEIGHT: f64 = 17.0;
const MARGIN: f64 = 12.0;
const BACKGROUND: &str = "#14161b";
const FOREGROUND: &str = "#dcdfe4";
const FONTS: &str = "ui-monospace,SFMono-Regular,Menlo,Consolas,'DejaVu Sans Mono',monospace";

/// Neighbouring cells that are drawn as one element.
struct Run {
    column: u16,
    columns: u16,
    text: String,
    pen: Pen,
}

#[derive(PartialEq)]
struct Pen {
    colour: String,
    bold: bool,
    inverse: bool,
    /// The character, where it is not ASCII.
    glyph: Option<char>,
}

impl Pen {
    fn of(cell: &Cell) -> Self {
        let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
        let hex = |[r, g, b]: [u8; 3]| format!("#{r:02x}{g:02x}{b:02x}");
        let colour = match cell.fgcolor() {
            Color::Idx(grey @ 232..) => hex([8 + 10 * (grey - 232); 3]),
            Color::Idx(index @ 16..) => hex([36, 6, 1].map(|unit| level((index - 16) / unit % 6))),
            Color::Rgb(r, g, b) => hex([r, g, b]),
            Color::Idx(_) | Color::Default => FOREGROUND.into(),
        };
        let glyph = cell.contents().chars().next().filter(|glyph| !glyph.is_ascii());
        Self { colour, bold: cell.bold(), inverse: cell.inverse(), glyph }
    }
}

pub(crate) fn render(screen: &Screen) -> Result<String, fmt::Error> {
    let (rows, columns) = (screen.size().0.get(), screen.size().1.get());
    let width = f64::from(columns) * CELL_WIDTH + 2.0 * MARGIN;
    let height = f64::from(rows) * CELL_HEIGHT + 2.0 * MARGIN;
    let mut svg = String::new();
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" font-family="{FONTS}" font-size="13.3">
<title>The poolscope dashboard: a dry pool, the cause, and the line to fix</title>
<rect width="{width}" height="{height}" rx="8" fill="{BACKGROUND}"/>"#
    )?;
    for row in 0..rows {
        runs(screen, row).iter().try_for_each(|run| draw(&mut svg, row, run))?;
    }
    Ok(svg + "</svg>\n")
}

fn runs(screen: &Screen, row: u16) -> Vec<Run> {
    let mut runs = Vec::<Run>::new();
    for (column, cell) in (0..).map_while(|column| Some((column, screen.cell(row, column)?))) {
        let (pen, text) = (Pen::of(cell), if cell.has_contents() { cell.contents() } else { " " });
        match runs.last_mut() {
            Some(run) if run.pen == pen => {
                run.columns += 1;
                run.text += text;
            }
            _ => runs.push(Run { column, columns: 1, text: text.into(), pen }),
        }
    }
    runs
}

fn draw(svg: &mut String, row: u16, run: &Run) -> fmt::Result {
    let x = MARGIN + f64::from(run.column) * CELL_WIDTH;
    let y = MARGIN + f64::from(row) * CELL_HEIGHT;
    let width = f64::from(run.columns) * CELL_WIDTH;
    let block = |svg: &mut String, colour: &str, share: f64, opacity: f64| {
        let (top, height) = (y + CELL_HEIGHT * (1.0 - share), CELL_HEIGHT * share);
        writeln!(
            svg,
            r#"<rect x="{x}" y="{top}" width="{width}" height="{height}" fill="{colour}" opacity="{opacity}" shape-rendering="crispEdges"/>"#
        )
    };
    if run.pen.inverse {
        block(svg, &run.pen.colour, 1.0, 1.0)?;
    }
    let ink = if run.pen.inverse { BACKGROUND } else { &run.pen.colour };
    let (centre, middle) = (x + CELL_WIDTH / 2.0, y + CELL_HEIGHT / 2.0);
    let (right, bottom) = (x + width, y + CELL_HEIGHT);
    let path = match run.pen.glyph {
        Some(bar @ '▁'..='█') => {
            return block(svg, ink, f64::from(bar as u32 - 0x2580) / 8.0, 1.0);
        }
        Some(shade @ '░'..='▓') => {
            return block(svg, ink, 1.0, f64::from(shade as u32 - 0x2590) / 4.0);
        }
        Some('─') => format!("M{x} {middle}H{right}"),
        Some('│') => (0..run.columns)
            .map(|n| format!("M{} {y}V{bottom}", centre + f64::from(n) * CELL_WIDTH))
            .collect(),
        Some('╭') => format!("M{centre} {bottom}Q{centre} {middle} {right} {middle}"),
        Some('╮') => format!("M{centre} {bottom}Q{centre} {middle} {x} {middle}"),
        Some('╰') => format!("M{centre} {y}Q{centre} {middle} {right} {middle}"),
        Some('╯') => format!("M{centre} {y}Q{centre} {middle} {x} {middle}"),
        _ => return words(svg, run, ink, x, y + 13.0),
    };
    writeln!(svg, r#"<path d="{path}" fill="none" stroke="{ink}" opacity="0.7"/>"#)
}

/// Each word at its own column, since viewers collapse spaces and their fonts differ in width.
fn words(svg: &mut String, run: &Run, ink: &str, mut x: f64, baseline: f64) -> fmt::Result {
    let weight = if run.pen.bold { r#" font-weight="bold""# } else { "" };
    for word in run.text.split(' ') {
        let width = word.chars().count() as f64 * CELL_WIDTH;
        let text = word.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        if !text.is_empty() {
            writeln!(
                svg,
                r#"<text x="{x}" y="{baseline}" textLength="{width}" fill="{ink}"{weight}>{text}</text>"#
            )?;
        }
        x += width + CELL_WIDTH;
    }
    Ok(())
}
