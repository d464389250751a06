//! The charts over time, as SVG. They hold no text of the application's: their keys are in the page.

use std::collections::{BTreeMap, BTreeSet};

use plotters::{
    coord::{Shift, types::RangedCoordf64},
    prelude::*,
};
use poolscope_instrument::model::Site;

use super::{model::Pool, series::Point};
use crate::format::{safe, time_of_day};

const WIDTH: u32 = 900;
const MAX_LANES: usize = 64;
/// Each shows on white and on black. The last is for the lines that have no colour of their own.
const COLOURS: [RGBColor; 6] = [
    RGBColor(224, 123, 57),
    RGBColor(66, 133, 214),
    RGBColor(52, 168, 120),
    RGBColor(168, 104, 206),
    RGBColor(198, 166, 40),
    RGBColor(140, 140, 140),
];
const RED: RGBColor = RGBColor(222, 72, 82);
const GREY: RGBAColor = RGBAColor(128, 128, 128, 0.25);

pub(super) struct Chart {
    pub(super) svg: String,
    /// Names, each with its colour as CSS writes it.
    pub(super) key: Vec<(String, String)>,
    pub(super) caption: String,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

fn svg(height: u32, draw: impl FnOnce(&Area<'_>) -> Option<()>) -> Option<String> {
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area())?;
    Some(svg)
}

/// Times run along it, and it is `top` high.
fn plot<'a, 'b>(
    area: &'a Area<'b>,
    (from_ms, to_ms): (u64, u64),
    top: u64,
) -> Option<Plot<'a, 'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin_top(14).margin_right(50).x_label_area_size(34).y_label_area_size(64);
    let length = to_ms.checked_sub(from_ms)?.max(1) as f64;
    let mut plot = builder.build_cartesian_2d(0.0..length, 0.0..top.max(1) as f64).ok()?;
    let clock = |ms: &f64| time_of_day(from_ms.saturating_add(*ms as u64)).replace(" UTC", "");
    let whole = |count: &f64| if count.fract() == 0.0 { count.to_string() } else { String::new() };
    let mut mesh = plot.configure_mesh();
    mesh.x_labels(6).y_labels(4).max_light_lines(0).bold_line_style(GREY).axis_style(GREY);
    mesh.x_label_formatter(&clock).y_label_formatter(&whole).draw().ok()?;
    Some(plot)
}

fn key(name: impl ToString, RGBColor(red, green, blue): RGBColor) -> (String, String) {
    (safe(name), format!("#{red:02x}{green:02x}{blue:02x}"))
}

pub(super) fn counts(pool: &Pool) -> Option<Chart> {
    type Count = (&'static str, RGBColor, fn(&Point) -> u64);
    const CONNECTIONS: [Count; 2] =
        [("total", COLOURS[1], |it| it.total), ("idle", COLOURS[2], |it| it.idle)];
    const CALLERS: [Count; 1] = [("waiting", RED, |it| it.waiting)];
    let points = pool.series.points();
    let [(from_ms, _), .., (to_ms, _)] = points[..] else { return None };
    let svg = svg(290, |area| {
        // Waiters can outnumber connections a hundred times, so they have a scale of their own.
        for (area, counts) in area.split_evenly((2, 1)).iter().zip([&CONNECTIONS[..], &CALLERS]) {
            let top = counts
                .iter()
                .flat_map(|(_, _, of)| points.iter().map(move |(_, point)| of(point)))
                .max()?;
            let mut plot = plot(area, (from_ms, to_ms), top)?;
            for (_, colour, of) in counts {
                let line = points
                    .iter()
                    .map(|(time_ms, point)| ((time_ms - from_ms) as f64, of(point) as f64));
                plot.draw_series(LineSeries::new(line, colour.stroke_width(2))).ok()?;
            }
        }
        Some(())
    })?;
    let key =
        CONNECTIONS.iter().chain(&CALLERS).map(|&(name, colour, _)| key(name, colour)).collect();
    Some(Chart {
        svg,
        key,
        caption: "Connections, and the callers that wait for one. Times are in UTC.".to_owned(),
    })
}

pub(super) fn slots(pool: &Pool) -> Option<Chart> {
    let holds = || pool.series.holds();
    let lanes: Vec<_> =
        BTreeSet::from_iter(holds().map(|hold| hold.lane)).into_iter().take(MAX_LANES).collect();
    let points = pool.series.points();
    let from_ms = points.first()?.0;
    let to_ms = holds().map(|hold| hold.ended_ms).max()?.max(points.last()?.0);
    let mut by_site = BTreeMap::<&Site, f64>::new();
    holds().for_each(|hold| *by_site.entry(&hold.site).or_default() += hold.held_ms as f64);
    let mut sites = Vec::from_iter(by_site);
    sites.sort_by(|a, b| b.1.total_cmp(&a.1));
    let rank = |site| {
        sites.iter().position(|(other, _)| *other == site).unwrap_or(0).min(COLOURS.len() - 1)
    };
    let svg = svg((lanes.len() as u32 * 14 + 48).clamp(150, 420), |area| {
        let bars = holds().filter(|hold| hold.ended_ms > from_ms).filter_map(|hold| {
            let lane = lanes.binary_search(&hold.lane).ok()? as f64;
            let (end, colour) = (hold.ended_ms - from_ms, COLOURS[rank(&hold.site)]);
            let mut bar = Rectangle::new(
                [(end.saturating_sub(hold.held_ms) as f64, lane + 1.0), (end as f64, lane)],
                colour.filled(),
            );
            bar.set_margin(1, 0, 0, 0);
            Some(bar)
        });
        plot(area, (from_ms, to_ms), lanes.len() as u64)?.draw_series(bars).map(drop).ok()
    })?;
    let names = sites.iter().take(COLOURS.len() - 1).map(|(site, _)| site.to_string());
    let names = names.chain((sites.len() >= COLOURS.len()).then(|| "other lines".to_owned()));
    let which =
        if pool.series.has_dropped_holds { "the longest holds" } else { "holds of 10ms or more" };
    let caption = format!(
        "A row for each slot, with {which}, coloured by the line that took the connection."
    );
    Some(Chart {
        svg,
        key: names.zip(COLOURS).map(|(name, colour)| key(name, colour)).collect(),
        caption,
    })
}
