//! A line about each running application.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use poolscope_instrument::{
    live,
    model::{Kind, Severity, Snapshot},
};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::{Endpoint, Heard, Stream, parse};
use crate::format::{keep_start, safe};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_NAME_WIDTH: usize = 28;

/// An application, and how it is doing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Summary {
    pub(crate) pid: u32,
    /// `None` when it did not answer.
    #[serde(flatten)]
    pub(crate) health: Option<Health>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Health {
    pub(crate) name: String,
    pools: Vec<String>,
    held: usize,
    waiting: usize,
    pub(crate) severity: Severity,
    /// The problem of its worst pool.
    kind: Option<Kind>,
}

impl Summary {
    pub(crate) fn of(snapshot: &Snapshot) -> Self {
        let pools = || snapshot.pools.iter();
        let worst = pools().map(|pool| &pool.verdict).max_by_key(|verdict| verdict.severity);
        let health = Health {
            name: snapshot.process.name.clone(),
            pools: pools().map(|pool| pool.name.clone()).collect(),
            held: pools().map(|pool| pool.counts.held).fold(0, usize::saturating_add),
            waiting: pools().map(|pool| pool.counts.waiting).fold(0, usize::saturating_add),
            severity: worst.map(|verdict| verdict.severity).unwrap_or_default(),
            kind: worst.and_then(|verdict| verdict.kind),
        };
        Self { pid: snapshot.process.pid, health: Some(health) }
    }

    fn cells(&self) -> [String; 6] {
        let pid = self.pid.to_string();
        let Some(health) = &self.health else {
            return [&pid, "?", "?", "?", "?", "not answering"].map(String::from);
        };
        let state = match (health.severity, health.kind) {
            (Severity::Info, _) => "ok".into(),
            (severity, Some(kind)) => format!("{severity}: {kind}"),
            (severity, None) => severity.to_string(),
        };
        let [pools, held, waiting] =
            [health.pools.len(), health.held, health.waiting].map(|number| number.to_string());
        [pid, keep_start(&safe(&health.name), MAX_NAME_WIDTH), pools, held, waiting, state]
    }
}

/// Asks all running applications at once.
pub(crate) fn survey() -> Vec<Summary> {
    Surveyor::default().survey(&[])
}

/// Surveys again and again, with at most one open question to each application.
#[derive(Default)]
pub(crate) struct Surveyor {
    unanswered: HashMap<u32, Stream>,
}

impl Surveyor {
    /// Applications in `known` are passed through without being asked.
    pub(crate) fn survey(&mut self, known: &[Summary]) -> Vec<Summary> {
        let mut earlier = std::mem::take(&mut self.unanswered);
        let (mut summaries, mut asked) = (Vec::new(), Vec::new());
        for application in live::discover() {
            let pid = application.pid;
            if let Some(summary) = known.iter().find(|summary| summary.pid == pid) {
                summaries.push(summary.clone());
            } else if let Some(stream) = earlier.remove(&pid) {
                asked.push((pid, stream, Duration::ZERO));
            } else {
                asked.push((pid, Stream::open(Endpoint::Socket(application)), PATIENCE));
            }
        }
        let start = Instant::now();
        for (pid, stream, patience) in asked {
            let health = match stream.next(patience.saturating_sub(start.elapsed())) {
                Ok(Heard::Line(line)) => parse(&line).ok().and_then(|s| Summary::of(&s).health),
                Ok(Heard::End) => continue,
                Ok(Heard::Nothing) => {
                    self.unanswered.insert(pid, stream);
                    None
                }
                Err(_) => None,
            };
            summaries.push(Summary { pid, health });
        }
        summaries.sort_by_key(|summary| summary.pid);
        summaries
    }
}

/// A heading, then a line for each application.
pub(crate) fn table(summaries: &[Summary]) -> Vec<String> {
    let heading = ["PID", "NAME", "POOLS", "HELD", "WAITING", "STATE"].map(String::from);
    let rows: Vec<_> = [heading].into_iter().chain(summaries.iter().map(Summary::cells)).collect();
    let name_width = rows.iter().map(|row| row[1].width()).max().unwrap_or(0);
    let line = |[pid, name, pools, held, waiting, state]: [String; 6]| {
        let padding = " ".repeat(name_width - name.width());
        format!("{pid:<7}  {name}{padding}  {pools:>5}  {held:>5}  {waiting:>7}  {state}")
    };
    rows.into_iter().map(line).collect()
}
