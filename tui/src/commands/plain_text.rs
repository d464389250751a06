//! A snapshot as plain text.

use std::{
    io::{self, Write},
    time::Duration,
};

use poolscope_instrument::{
    model::{Holder, Parked, PoolSnapshot, Sample, Severity, Snapshot, Statement, Unparked},
    text::{self, StackLine},
};

use crate::format::{count, counted, date_time, kind_and_cause, latency, millis, safe, sparkline};

const MAX_HOLDERS: usize = 20;
const MAX_SITES: usize = 10;

pub(super) fn write_snapshot(out: &mut impl Write, snapshot: &Snapshot) -> io::Result<()> {
    let (name, pid) = (safe(&snapshot.process.name), snapshot.process.pid);
    let pools = counted(snapshot.pools.len() as u64, "pool");
    writeln!(out, "{name} (pid {pid}), {pools}, at {}", date_time(snapshot.time_ms))?;
    for pool in &snapshot.pools {
        write_pool(out, snapshot, pool)?;
    }
    if !snapshot.findings.is_empty() {
        writeln!(out, "\nfindings, oldest first")?;
    }
    for finding in &snapshot.findings {
        let active = if snapshot.active_findings.contains(&finding.id) { ", active" } else { "" };
        let (kind, site) = (kind_and_cause(finding), safe(&finding.site));
        let times = counted(finding.count.max(1), "time");
        writeln!(out, "  {} {kind} at {site}, {times}{active}", finding.severity)?;
        writeln!(out, "    {}", safe(&finding.message))?;
        let evidence = &finding.evidence;
        write_doing(out, 4, (&evidence.parked, evidence.unparked, &evidence.statement))?;
    }
    let dropped = snapshot.dropped;
    if dropped != Default::default() {
        let (stacks, findings) = (count(dropped.stacks), count(dropped.findings));
        writeln!(out, "\ndropped to keep memory bounded: {stacks} stacks, {findings} findings")?;
    }
    Ok(())
}

fn write_pool(out: &mut impl Write, snapshot: &Snapshot, pool: &PoolSnapshot) -> io::Result<()> {
    let target = pool.target.as_ref().map(|target| format!(" to {target}")).unwrap_or_default();
    let about = format!("{} ({}{target}, built at {})", pool.name, pool.library, pool.built_at);
    writeln!(out, "\npool {}\n  {}", safe(about), pool.counts)?;
    let (totals, verdict) = (&pool.totals, &pool.verdict);
    let checkouts = counted(totals.checkouts, "checkout");
    writeln!(out, "  {checkouts}, {}", counted(totals.timeouts, "timeout"))?;
    match verdict.severity {
        Severity::Info => writeln!(out, "  {}", safe(&verdict.message))?,
        severity => writeln!(out, "  {severity}: {}", safe(&verdict.message))?,
    }
    if let Some(site) = &verdict.site {
        writeln!(out, "    --> {}", safe(site))?;
    }
    write_doing(out, 4, (&verdict.parked, verdict.unparked, &verdict.statement))?;
    if !verdict.advice.is_empty() {
        writeln!(out, "    help: {}", safe(&verdict.advice))?;
    }
    write_history(out, &pool.history)?;

    if !pool.holders.is_empty() {
        writeln!(out, "\n  holders, oldest first")?;
    }
    for holder in pool.holders.iter().take(MAX_HOLDERS) {
        writeln!(out, "    {:>8}  {}", millis(holder.held_ms), safe(describe(holder)))?;
        write_doing(out, 14, (&holder.parked, holder.unparked, &holder.statement))?;
    }
    if pool.counts.held > MAX_HOLDERS {
        writeln!(out, "    and {} more; --json lists them", pool.counts.held - MAX_HOLDERS)?;
    }
    if !pool.transit.is_empty() {
        writeln!(out, "\n  slots in transit")?;
    }
    for slot in &pool.transit {
        writeln!(out, "    {:>8}  slot {} is {}", millis(slot.age_ms), slot.slot, slot.phase)?;
    }
    if pool.sites.iter().any(|site| site.waiting > 0) {
        writeln!(out, "\n  waiters")?;
    }
    for site in pool.sites.iter().filter(|site| site.waiting > 0) {
        writeln!(out, "    {:>8}  {}", count(site.waiting as u64), safe(&site.site))?;
    }
    write_sites(out, pool)?;

    let stack = pool.holders.first().and_then(|holder| snapshot.stacks.get(&holder.stack));
    let Some(stack) = stack.filter(|stack| !stack.is_empty()) else { return Ok(()) };
    writeln!(out, "\n  stack of the oldest holder")?;
    for line in text::fold_stack(stack) {
        match line {
            StackLine::Frame(frame) if frame.file.is_empty() => {
                writeln!(out, "    {}", safe(&frame.function))?;
            }
            StackLine::Frame(frame) => {
                let (function, file) = (safe(&frame.function), safe(&frame.file));
                writeln!(out, "    {function} at {file}:{}", frame.line)?;
            }
            StackLine::Folded(frames) => {
                writeln!(out, "    ({})", counted(frames as u64, "library frame"))?;
            }
        }
    }
    Ok(())
}

/// Where a holder is suspended, and its statement.
fn write_doing(
    out: &mut impl Write,
    indent: usize,
    (parked, unparked, statement): (&[Parked], Option<Unparked>, &Option<Statement>),
) -> io::Result<()> {
    let parked = parked.first().map(|it| format!("parked: {}, on {}", it.site, it.on));
    let unparked = unparked.map(|why| format!("holder: {}", why.in_words()));
    let statement = statement.as_ref().map(|it| format!("{}: {it}", it.label()));
    [parked, unparked, statement]
        .into_iter()
        .flatten()
        .try_for_each(|line| writeln!(out, "{:indent$}{}", "", safe(line)))
}

fn write_sites(out: &mut impl Write, pool: &PoolSnapshot) -> io::Result<()> {
    if !pool.sites.is_empty() {
        writeln!(out, "\n  sites, by slot time")?;
    }
    let time = |nanos| latency(Duration::from_nanos(nanos));
    for site in pool.sites.iter().take(MAX_SITES) {
        let database = site.database_ns.map(|nanos| format!(", {} in the database", time(nanos)));
        let (checkouts, database) =
            (counted(site.checkouts, "checkout"), database.unwrap_or_default());
        writeln!(
            out,
            "    {:>8}  {}  {checkouts}{database}",
            time(site.slot_ns),
            safe(&site.site)
        )?;
    }
    if pool.sites.len() > MAX_SITES {
        writeln!(out, "    and {} more; --json lists them", pool.sites.len() - MAX_SITES)?;
    }
    Ok(())
}

fn describe(holder: &Holder) -> String {
    let mut text = format!("{}  {}", holder.site, holder.owner);
    if let Some(span) = &holder.span {
        text += &format!(", in {span}");
    }
    if let Some(last_use) = &holder.last_use {
        text += &format!(", last used {} ago", millis(last_use.ago_ms));
    }
    match holder.threshold_ms {
        None => text + ", long-lived",
        Some(_) if holder.is_overdue() => text + ", overdue",
        Some(_) => text,
    }
}

fn write_history(out: &mut impl Write, history: &[Sample]) -> io::Result<()> {
    let [first, .., last] = history else { return Ok(()) };
    writeln!(out, "\n  over the last {}", millis(last.time_ms.saturating_sub(first.time_ms)))?;
    let mut strip = |label: &str, value: fn(&Sample) -> u32| {
        let values: Vec<_> = history.iter().map(|sample| value(sample).into()).collect();
        writeln!(out, "    {label:>8}  {}", sparkline(&values))
    };
    strip("total", |sample| sample.total)?;
    strip("idle", |sample| sample.idle)?;
    strip("waiting", |sample| sample.waiting)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample;

    fn text(snapshot: &Snapshot) -> String {
        let mut out = Vec::new();
        write_snapshot(&mut out, snapshot).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_snapshot_reads_as_plain_text() {
        insta::assert_snapshot!("text", text(&sample::dry_shop()));
    }

    #[test]
    fn a_holder_has_its_await_and_its_statement() {
        let text = text(&sample::woven_shop());
        for part in [
            "parked: src/orders.rs:43, on a socket",
            "last statement: update orders",
            "2.3s in the database",
        ] {
            assert!(text.contains(part), "{text}");
        }
    }

    #[test]
    fn application_text_cannot_steer_the_terminal() {
        assert!(!text(&sample::with_control_characters()).contains(sample::CONTROLS));
    }
}
