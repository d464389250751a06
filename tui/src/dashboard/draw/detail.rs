//! One item in full: its facts, its source lines and its stack.

use std::sync::Arc;

use poolscope_instrument::{
    model::{Finding, Frame, FrameRole, Holder, PoolSnapshot, Site, SiteStats, Snapshot, Status},
    text::{StackLine, duration, fold_stack},
};
use ratatui::{layout::Rect, text::Line};

use super::canvas::{Canvas, labelled, muted, paragraph, span, strong};
use crate::{
    dashboard::{
        state::{Mode, State},
        table::{Item, lines_of},
        theme::{self, ACCENT, MUTED, PLAIN, STRONG, WARNING},
    },
    format::{count, counted, keep_end, keep_path_end, kind_and_cause, millis, notes, safe},
    source::{Sources, built_ms},
};

const LABEL_WIDTH: usize = 10;

/// The selected row, as far as it fits.
pub(super) fn selected(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let Some(row) = state.list.current() else {
        canvas.panel(area, Line::default(), Line::default());
        return;
    };
    let (snapshot, inside) = (state.list.snapshot(), canvas.inside(area));
    let item = row.item(snapshot);
    let mut page = Page::new(snapshot, &mut state.sources, inside, Depth::Preview);
    page.describe(item);
    let more = if page.lines.len() > inside.height.into() { "Enter for more" } else { "" };
    canvas.panel(area, title(item), muted(more).into());
    canvas.lines(inside, page.lines);
}

/// The item that was opened, over the whole screen.
pub(super) fn pinned(canvas: &mut Canvas<'_>, area: Rect, state: &mut State) {
    let Mode::Detail(pinned) = &mut state.mode else { return };
    let item = pinned.row.item(&pinned.snapshot);
    let mut page =
        Page::new(&pinned.snapshot, &mut state.sources, canvas.inside(area), Depth::Full);
    page.describe(item);
    let mut title = title(item);
    if !Arc::ptr_eq(&pinned.snapshot, state.list.snapshot()) {
        title.push_span(span("  gone; as last seen", WARNING));
    }
    canvas.scrolled(area, title, page.lines, &mut pinned.scroll);
}

fn title(item: Item<'_>) -> Line<'static> {
    let name = match item {
        Item::Finding(finding) if finding.status == Status::Ended => {
            strong(kind_and_cause(finding))
        }
        Item::Finding(finding) => {
            span(kind_and_cause(finding), theme::of_severity(finding.severity).patch(STRONG))
        }
        Item::Pool(_) => strong("Pool"),
        Item::Holder(_, _, Some(crowd)) if crowd.count > 1 => {
            strong(format!("Oldest of {}", counted(crowd.count, "holder")))
        }
        Item::Holder(_, holder, _) => strong(format!("Holder of slot {}", holder.slot)),
        Item::Past(_, hold) => strong(format!("Last holder of slot {}", hold.slot)),
        Item::Transit(_, transit) => strong(format!("Slot {}", transit.slot)),
        Item::Unused(_, slot) => strong(format!("Slot {slot}")),
        Item::Waiter(..) => strong("Waiter"),
        Item::Waiters(_, stats, _) => strong(counted(stats.waiting as u64, "waiter")),
        Item::Site(..) => strong("Call site"),
        Item::Endpoint(..) => strong("Endpoint"),
    };
    vec![name, muted(format!(" in {}", item.pool_name()))].into()
}

fn nanos(nanos: u64) -> String {
    duration(std::time::Duration::from_nanos(nanos))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Depth {
    Preview,
    Full,
}

/// The lines about one item.
struct Page<'a> {
    snapshot: &'a Snapshot,
    sources: &'a mut Sources,
    area: Rect,
    depth: Depth,
    lines: Vec<Line<'static>>,
}

impl<'a> Page<'a> {
    fn new(snapshot: &'a Snapshot, sources: &'a mut Sources, area: Rect, depth: Depth) -> Self {
        Self { snapshot, sources, area, depth, lines: Vec::new() }
    }

    fn describe(&mut self, item: Item<'_>) {
        match item {
            Item::Finding(finding) => return self.finding(finding),
            Item::Pool(pool) => self.fact("slots", pool.counts),
            Item::Holder(_, holder, _) => self.holder(holder),
            Item::Transit(pool, transit) => {
                self.fact("state", format!("{} for {}", transit.phase, millis(transit.age_ms)));
                self.fact("pool", pool.counts);
                self.fact("built at", &pool.built_at);
            }
            Item::Waiter(_, waiter) | Item::Waiters(_, _, Some(waiter)) => {
                self.fact(
                    "waiting",
                    format!("for {}, in {}", millis(waiter.waited_ms), waiter.owner),
                );
            }
            Item::Waiters(_, stats, None) | Item::Site(_, stats) => self.call_site(stats),
            Item::Endpoint(pool, _, entry) => self.endpoint(pool, &entry.entry),
            Item::Past(_, hold) => {
                let ago = millis(self.snapshot.time_ms.saturating_sub(hold.ended_ms));
                self.fact("held", format!("for {}, until {ago} ago", millis(hold.held_ms)));
            }
            Item::Unused(..) => self.fact("state", "no recent hold of 10ms or more"),
        }
        let stack = item.stack(self.snapshot);
        if let Some(site) = item.site() {
            self.source(site, fold_stack(stack).len());
            self.stack("stack", stack);
            self.all_frames(stack);
        }
    }

    fn fact(&mut self, label: &str, text: impl ToString) {
        let label = muted(format!("{:<LABEL_WIDTH$}", format!("{label} ")));
        self.lines.extend(labelled(label, &text.to_string(), PLAIN, self.area.width));
    }

    /// A blank line, where lines are not scarce.
    fn gap(&mut self) {
        if self.area.height >= 16 {
            self.lines.push(Line::default());
        }
    }

    fn holder(&mut self, holder: &Holder) {
        let limit = match holder.threshold_ms {
            None => "long-lived on purpose".to_owned(),
            Some(limit) if holder.is_overdue() => {
                format!("past its threshold of {}", millis(limit))
            }
            Some(limit) => format!("within its threshold of {}", millis(limit)),
        };
        self.fact("held", format!("for {} by {}, {limit}", millis(holder.held_ms), holder.owner));
        holder.entry.iter().for_each(|entry| self.fact("entry", entry));
        holder.parked.iter().for_each(|parked| self.fact("parked", parked));
        holder.unparked.iter().for_each(|why| self.fact("holder", why.in_words()));
        holder.statement.iter().for_each(|statement| self.fact("statement", statement));
        match &holder.last_use {
            Some(last_use) => {
                let site = last_use.site.as_ref().map(|site| format!(", at {site}"));
                let ago = millis(last_use.ago_ms);
                self.fact("last use", format!("{ago} ago{}", site.unwrap_or_default()));
            }
            None => self.fact("last use", "none seen"),
        }
        if let Some(span) = &holder.span {
            self.fact("span", span);
        }
    }

    fn call_site(&mut self, stats: &SiteStats) {
        let [held, waiting] = [stats.holders, stats.waiting].map(|number| count(number as u64));
        let checkouts = count(stats.checkouts);
        self.fact(
            "checkouts",
            format!("{checkouts} so far; now {held} held and {waiting} waiting"),
        );
        let slot_time = nanos(stats.slot_ns);
        self.fact("slot time", format!("{slot_time}, with unfinished holds"));
        if let Some(database_ns) = stats.database_ns {
            self.fact(
                "database",
                format!(
                    "{}; {} elsewhere",
                    nanos(database_ns),
                    nanos(stats.slot_ns.saturating_sub(database_ns))
                ),
            );
        }
    }

    fn endpoint(&mut self, pool: &PoolSnapshot, name: &str) {
        self.fact("endpoint", name);
        let most = if self.depth == Depth::Full { usize::MAX } else { 1 };
        for (site, entry) in lines_of(pool, name).take(most.saturating_mul(2)) {
            self.fact("line", format!("{} at {}", nanos(entry.slot_ns), site.site));
            for wait in entry.awaits.iter().take(most) {
                self.fact(
                    "await",
                    format!("{} at {}, on {}", nanos(wait.waited_ns), wait.site, wait.on),
                );
            }
            for statement in entry.statements.iter().take(most) {
                self.fact(
                    "statement",
                    format!("{} for {}", nanos(statement.database_ns), statement.text),
                );
            }
        }
    }

    fn finding(&mut self, finding: &Finding) {
        self.lines.extend(paragraph(&finding.message, STRONG, self.area.width));
        let notes = notes(finding);
        let advice = labelled(span("help: ", ACCENT), &finding.advice, PLAIN, self.area.width);
        self.source(&finding.site, advice.len() + notes.len());
        self.gap();
        self.lines.extend(advice);
        self.gap();
        notes.into_iter().for_each(|(label, text)| self.fact(&label, text));
        self.stack("stack", &finding.stack);
        for related in &finding.evidence.related {
            self.gap();
            self.lines.extend(paragraph(&related.label, STRONG, self.area.width));
            self.source(&related.site, usize::MAX);
            self.stack("its stack", &related.stack);
        }
        self.all_frames(&finding.stack);
    }

    /// The site and the lines around it, leaving room for `following` lines where it can.
    fn source(&mut self, site: &Site, following: usize) {
        self.gap();
        let spare = usize::from(self.area.height).saturating_sub(self.lines.len() + 6);
        let context = (spare.saturating_sub(following) / 2)
            .clamp(1, (usize::from(self.area.height) / 5).max(3)) as u32;
        // What follows a checkout says more than what leads to it.
        let around = (context.div_ceil(2), context + context / 2 + 1);
        let process = &self.snapshot.process;
        let excerpt = self.sources.excerpt(site, process.source_root.as_deref(), around);

        let place = keep_end(&safe(site), usize::from(self.area.width).saturating_sub(4));
        let mut heading = Line::from(vec![span("--> ", ACCENT), span(place, ACCENT.patch(STRONG))]);
        match &excerpt {
            None => heading.push_span(muted("  source not found; see --source-root")),
            Some(found) => {
                heading.extend(
                    found
                        .change_since(built_ms(process))
                        .map(|it| span(format!("  {it}"), WARNING)),
                );
            }
        }
        self.lines.push(heading);
        for (number, text) in excerpt.into_iter().flat_map(|found| found.lines) {
            self.lines.push(if number == site.line {
                vec![span(format!("▶{number:>5} │ "), ACCENT.patch(STRONG)), strong(text)].into()
            } else {
                vec![muted(format!("{number:>6} │ ")), span(text, PLAIN)].into()
            });
        }
    }

    fn stack(&mut self, label: &str, stack: &[Frame]) {
        if !stack.is_empty() {
            self.gap();
        }
        for (index, line) in fold_stack(stack).into_iter().enumerate() {
            let label = muted(format!("{:<LABEL_WIDTH$}", if index == 0 { label } else { "" }));
            let mut text = Line::from(label);
            match line {
                StackLine::Frame(frame) => text.extend(self.frame(frame, LABEL_WIDTH)),
                StackLine::Folded(frames) => {
                    text.push_span(muted(format!("… {}", counted(frames as u64, "library frame"))));
                }
            }
            self.lines.push(text);
        }
    }

    fn all_frames(&mut self, stack: &[Frame]) {
        if self.depth == Depth::Preview || stack.iter().all(|f| f.role == FrameRole::Application) {
            return;
        }
        self.lines.extend([Line::default(), muted("every frame, innermost first").into()]);
        for (index, frame) in stack.iter().enumerate() {
            let mut line = Line::from(muted(format!("{index:>4}  ")));
            line.extend(self.frame(frame, 6));
            self.lines.push(line);
        }
    }

    /// A function and its place. Where they do not fit, each keeps its end.
    fn frame(&self, frame: &Frame, indent: usize) -> Line<'static> {
        let room = usize::from(self.area.width).saturating_sub(indent);
        let own = frame.role == FrameRole::Application;
        let (name_style, place_style) = if own { (PLAIN, ACCENT) } else { (MUTED, MUTED) };
        if frame.file.is_empty() {
            return span(keep_path_end(&safe(&frame.function), room), name_style).into();
        }
        let place = safe(format!("{}:{}", frame.file, frame.line));
        let name_room = room.saturating_sub(place.len() + 2).max(room / 2);
        let name = span(keep_path_end(&safe(&frame.function), name_room), name_style);
        let place = keep_end(&place, room.saturating_sub(name.width() + 2));
        let gap = if frame.function.is_empty() { "" } else { "  " };
        vec![name, gap.into(), span(place, place_style)].into()
    }
}
