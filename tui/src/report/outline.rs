//! The report's sections and sentences, which text and HTML both show.

use poolscope_instrument::model::{Finding, Kind, Site};

use super::{
    incidents::Incident,
    model::{Change, Comparison, Pool, Report},
    table::{Cell, Table},
    tables,
};
use crate::{
    format::{counted, date_time, latency, millis, notes, safe, time_of_day},
    source::Sources,
};

/// Each text in it is safe for a terminal.
pub(super) enum Block<'a> {
    Section(&'static str),
    Heading(String),
    Paragraph(String),
    /// A remark on the method or the data.
    Aside(String),
    Advice(String),
    /// Labels and their texts.
    Facts(Vec<(String, String)>),
    Table(Table),
    Source(Source),
    Counts(&'a Pool),
    Slots(&'a Pool),
    Flames(&'a Pool),
}

pub(super) struct Source {
    pub(super) caption: String,
    pub(super) line: u32,
    pub(super) lines: Vec<(u32, String)>,
}

pub(super) struct Outline<'a> {
    pub(super) title: String,
    pub(super) blocks: Vec<Block<'a>>,
    report: &'a Report,
    sources: Option<Sources>,
}

pub(super) fn of(report: &Report, sources: Option<Sources>) -> Outline<'_> {
    let title = match (&report.check, report.processes.first()) {
        (None, Some(process)) => format!("Connection pools of {}", safe(&process.name)),
        _ => "Connection pools in a test run".to_owned(),
    };
    let mut outline = Outline { title, blocks: Vec::new(), report, sources };
    outline.summary();
    report.against.iter().for_each(|comparison| outline.comparison(comparison));
    outline.usage();
    outline.incidents();
    outline.sizes();
    outline
}

impl<'a> Outline<'a> {
    pub(super) fn has_source(&self) -> bool {
        self.blocks.iter().any(|block| matches!(block, Block::Source(it) if !it.lines.is_empty()))
    }

    fn say(&mut self, block: fn(String) -> Block<'a>, text: impl ToString) {
        self.blocks.push(block(safe(text)));
    }

    fn table(&mut self, introduction: &str, table: Table) {
        if !table.groups.is_empty() {
            self.say(Block::Paragraph, introduction);
            self.blocks.push(Block::Table(table));
        }
    }

    fn summary(&mut self) {
        let report = self.report;
        self.say(Block::Aside, report.check.clone().unwrap_or_else(|| coverage(report)));
        if report.pools.is_empty() {
            self.say(Block::Paragraph, "There are no figures of any pool.");
        }
        for pool in report.pools.iter().filter(|pool| pool.usage.checkouts > 0).take(3) {
            let mut sentences = Vec::from_iter(main_user(pool));
            let outages = report.outages.iter().filter(|outage| outage.finding.pool == pool.name);
            let longest = outages.clone().max_by_key(|outage| outage.to_ms - outage.from_ms);
            sentences.extend(longest.map(|Incident { finding, .. }| {
                let outages = counted(outages.count() as u64, "outage");
                format!("It had {outages}: see {}.", finding.site)
            }));
            sentences.extend(pool.sizing.iter().map(|sizing| sizing.summary[0].clone()));
            self.say(Block::Paragraph, sentences.join(" "));
        }
    }

    fn comparison(&mut self, Comparison { outages, hazards, pools }: &Comparison) {
        self.blocks.push(Block::Section("Did it work"));
        let of_run = |what, change: &Change<usize>| {
            format!("{what} went from {} to {}", change.before, change.after)
        };
        self.say(
            Block::Paragraph,
            format!("{}, and {}.", of_run("Outages", outages), of_run("hazards", hazards)),
        );
        for pool in pools {
            self.say(Block::Heading, format!("Pool {}", pool.name));
            let mut sentences = Vec::new();
            if let (Some(before), Some(after)) = (pool.gave_up.before, pool.gave_up.after) {
                sentences.push(format!("The callers that gave up went from {before} to {after}."));
            }
            if let (Some(before), Some(after)) = (pool.size_needed.before, pool.size_needed.after) {
                sentences.push(format!("The size that it needs went from {before} to {after}."));
            }
            sentences.push("Each cell has the earlier run, and then this one:".to_owned());
            self.table(&sentences.join(" "), tables::changes(pool));
        }
    }

    fn usage(&mut self) {
        self.blocks.push(Block::Section("Who uses it"));
        for pool in &self.report.pools {
            self.say(Block::Heading, format!("Pool {}", pool.name));
            self.say(Block::Paragraph, about(pool, self.report));
            self.blocks.push(Block::Counts(pool));
            let introduction = match pool.usage.split() {
                Some(_) => {
                    "Slot time is the time that connections are checked out. It is spent waiting for the database, or elsewhere:"
                }
                None => {
                    "Slot time is the time that connections are checked out. How much of it goes on statements is known only under `poolscope run`, for the drivers that it supports."
                }
            };
            self.table(introduction, tables::entries(pool));
            if let more @ 1.. = pool.entries.len().saturating_sub(tables::MAX_ENTRIES) {
                self.say(Block::Aside, format!("`--format json` also has the other {more}."));
            }
            self.blocks.push(Block::Flames(pool));
            self.table("The statements with the most slot time:", tables::statements(pool));
            self.table(
                "The awaits at which connections were kept the longest:",
                tables::awaits(pool),
            );
            self.blocks.push(Block::Slots(pool));
        }
    }

    fn incidents(&mut self) {
        let Report { outages, warnings, hazards, left_out, .. } = self.report;
        self.blocks.push(Block::Section("What happened"));
        if outages.is_empty() {
            self.say(Block::Paragraph, "No outage was reported.");
        }
        for (what, incident) in
            outages.iter().map(|it| ("Outage", it)).chain(warnings.iter().map(|it| ("Warning", it)))
        {
            let Incident { from_ms, to_ms, finding, counts, .. } = incident;
            let cause = incident.cause();
            let lasted = match to_ms - from_ms {
                0 => String::new(),
                ms => format!(" for {}", millis(ms)),
            };
            self.say(
                Block::Heading,
                format!(
                    "{what} in {}: {cause}, at {}{lasted}",
                    finding.pool,
                    time_of_day(*from_ms)
                ),
            );
            self.explain(finding);
            let counts: Vec<_> = counts
                .iter()
                .map(|(kind, &count)| format!("{kind} {}", counted(count, "time")))
                .collect();
            self.table(&format!("In all: {}.", counts.join(", ")), tables::timeline(incident));
        }
        if !hazards.is_empty() {
            self.blocks.push(Block::Section("Hazards"));
        }
        for hazard in hazards {
            self.say(Block::Heading, format!("{} at {}", hazard.kind, hazard.site));
            self.explain(hazard);
        }
        if *left_out > 0 {
            self.say(
                Block::Aside,
                format!(
                    "Only the first hundred are shown, and {} left out.",
                    counted(*left_out, "report")
                ),
            );
        }
    }

    fn explain(&mut self, finding: &Finding) {
        self.say(Block::Paragraph, sentence(&finding.message));
        let evidence = &finding.evidence;
        let waits =
            evidence.parked.iter().take(1).map(|it| (&it.site, format!(", waiting on {}", it.on)));
        let others = evidence.related.iter().filter(|_| finding.kind != Kind::Timeout).take(3);
        let mut shown: Vec<&Site> = Vec::new();
        for (site, role) in [(&finding.site, String::new())]
            .into_iter()
            .chain(waits)
            .chain(others.map(|it| (&it.site, format!(": {}", it.label))))
        {
            if !shown.contains(&site) {
                shown.push(site);
                self.source(site, role, finding);
            }
        }
        let mut facts = notes(finding);
        facts.retain(|(label, _)| !["seen", "cause", "owner"].contains(&label.as_str()));
        self.blocks.push(Block::Facts(facts));
        if !finding.advice.is_empty() {
            self.say(Block::Advice, sentence(&finding.advice));
        }
    }

    fn source(&mut self, site: &Site, role: String, finding: &Finding) {
        let excerpt = self
            .sources
            .as_mut()
            .and_then(|it| it.excerpt(site, finding.source_root.as_deref(), (2, 2)));
        let process = self.report.processes.iter().find(|process| process.pid == finding.pid);
        let built_ms = process.map_or(finding.time_ms, |process| process.built_ms);
        let change =
            excerpt.as_ref().and_then(|it| it.change_since(built_ms)).map(|it| format!(" ({it})"));
        let caption = safe(format!("{site}{role}{}", change.unwrap_or_default()));
        self.blocks.push(Block::Source(Source {
            caption,
            line: site.line,
            lines: excerpt.map(|it| it.lines).unwrap_or_default(),
        }));
    }

    fn sizes(&mut self) {
        let sized: Vec<_> = self
            .report
            .pools
            .iter()
            .filter_map(|pool| Some((pool, pool.sizing.as_ref()?)))
            .collect();
        if !sized.is_empty() {
            self.blocks.push(Block::Section("How large"));
        }
        for (pool, sizing) in sized {
            self.say(Block::Heading, format!("Pool {}", pool.name));
            sizing.summary.iter().for_each(|sentence| self.say(Block::Paragraph, sentence));
            self.table(
                "At that load, if callers arrive at random:",
                tables::predictions(&sizing.predictions, pool.max),
            );
        }
    }
}

fn coverage(Report { processes, .. }: &Report) -> String {
    let from_ms = processes.iter().map(|it| it.from_ms).min().unwrap_or(0);
    let lasted =
        millis(processes.iter().map(|it| it.to_ms.saturating_sub(from_ms)).max().unwrap_or(0));
    let who = match &processes[..] {
        [one] => format!("Process {}", one.pid),
        all => counted(all.len() as u64, "process"),
    };
    let since = if processes.iter().all(|it| it.is_since_start) { "the start at " } else { "" };
    format!("{who}, for {lasted} from {since}{}.", date_time(from_ms))
}

fn main_user(pool: &Pool) -> Option<String> {
    let entry = pool.entries.first()?;
    let (usage, share) = (&entry.usage, |part, whole| Cell::share(part, whole).text);
    let elsewhere = usage.split().map(|(_, elsewhere)| {
        format!(", and spends {} of that outside the database", share(elsewhere, usage.slot_ns))
    });
    let share = share(usage.slot_ns, pool.usage.slot_ns);
    Some(format!(
        "In pool {}, {} has {share} of the slot time{}.",
        pool.name,
        entry.entry,
        elsewhere.unwrap_or_default()
    ))
}

fn about(pool: &Pool, report: &Report) -> String {
    let target = pool.target.iter().map(|target| format!(" to {target}")).collect::<String>();
    let size = match (pool.max, pool.max_sum) {
        (Some(_), Some(sum)) if pool.replicas > 1 && report.check.is_none() => {
            format!("in {} replicas, whose maxima add up to {sum}", pool.replicas)
        }
        (Some(max), _) => format!("with a maximum of {max}"),
        (None, _) => "with no maximum".to_owned(),
    };
    let waits = pool
        .usage
        .wait
        .quantile(0.99)
        .map(|p99| format!(" Of those served, 99% waited {} or less.", latency(p99)));
    format!(
        "This {} pool{target}, {size}, had {}. Callers that gave up: {}.{}",
        pool.library,
        counted(pool.usage.checkouts, "checkout"),
        pool.gave_up(),
        waits.unwrap_or_default(),
    )
}

fn sentence(text: &str) -> String {
    let mut characters = text.trim_end_matches('.').chars();
    characters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(characters)
        .chain(['.'])
        .collect()
}
