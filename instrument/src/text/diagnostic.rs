//! A finding, laid out like a compiler's diagnostic.

use std::{fmt, time::Duration};

use super::{duration, plural, printable, write_stack};
use crate::model::{
    Evidence, Finding, Kind, Parked, ServerActivity, ServerView, Statement, Status, Unparked,
};

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]: {}", self.severity, self.kind, printable(&self.message))?;
        write!(f, "\n  --> {}", printable(&self.site.to_string()))?;
        if self.status == Status::Ended {
            return note(f, "pool", &self.pool);
        }
        if self.stack.len() > 1 {
            write_stack(f, &self.stack, "   | ")?;
        }
        let is_news = |entry: &&String| self.stack.first().is_none_or(|it| it.function != **entry);
        if let Some(entry) = self.evidence.entry.as_ref().filter(is_news) {
            note(f, "entry", entry)?;
        }
        let mut took = self.evidence.parked_us.map(|micros| match micros {
            0 => " (it did not have to wait here)".to_owned(),
            _ => format!(" ({} here)", duration(Duration::from_micros(micros))),
        });
        for parked in &self.evidence.parked {
            note(f, "parked", &format!("{parked}{}", took.take().unwrap_or_default()))?;
        }
        if let Some(unparked) = self.evidence.unparked {
            note(f, "holder", unparked.in_words())?;
        }
        if let Some(statement) = &self.evidence.statement {
            note(f, statement.label(), &statement.to_string())?;
        }
        for related in &self.evidence.related {
            note(f, "note", &format!("{} at {}", related.label, related.site))?;
            if related.stack.len() > 1 {
                write_stack(f, &related.stack, "   |   ")?;
            }
        }
        if let (Kind::HeldAcrossWait, Some(size)) = (self.kind, self.evidence.capacity) {
            note(f, "note", &what_would_fill(size))?;
        }
        match &self.evidence.counts {
            Some(counts) => note(f, "pool", &format!("{}: {counts}", self.pool))?,
            None => note(f, "pool", &self.pool)?,
        }
        if let Some(cause) = self.cause {
            note(f, "cause", cause.as_str())?;
        }
        evidence(f, &self.evidence)?;
        if self.count > 1 {
            note(f, "seen", &format!("{} times so far", self.count))?;
        }
        if self.advice.is_empty() { Ok(()) } else { note(f, "help", &self.advice) }
    }
}

impl Finding {
    /// One line that refers to an explanation which the reader has seen.
    #[doc(hidden)]
    pub fn in_brief(&self) -> String {
        // Where there is a cause, the message is the symptom, a colon, and then that cause.
        let symptom = self.message.split_once(": ").filter(|_| self.cause.is_some());
        let what = symptom.map_or(&*self.message, |(symptom, _)| symptom);
        let times = (self.count > 1).then(|| format!(" ({} times so far)", self.count));
        let (times, place) =
            (times.unwrap_or_default(), format!("{} in pool {}", self.site, self.pool));
        let cause = self.cause.map(|cause| format!("{cause} ")).unwrap_or_default();
        printable(&match self.status {
            Status::Ended => format!("{what} ({place})"),
            _ => format!("{what}{times}; {cause}at {place}, as explained above"),
        })
        .into()
    }

    /// The first step of its advice, without figures. With its line, that tells one explanation from another.
    #[doc(hidden)]
    pub fn remedy(&self) -> String {
        self.advice.split(';').next().unwrap_or_default().replace(char::is_numeric, "")
    }
}

fn note(f: &mut fmt::Formatter<'_>, label: &str, text: &str) -> fmt::Result {
    write!(f, "\n   = {label}: {}", printable(text))
}

/// By Little's law, for a wait as long as a common timeout.
fn what_would_fill(size: usize) -> String {
    const SECONDS: usize = 5;
    let rate = match size {
        ..SECONDS => format!("{} a minute", plural(size * 60 / SECONDS, "call")),
        _ => format!("{} a second", plural(size.div_ceil(SECONDS), "call")),
    };
    format!("if that takes {SECONDS}s, {rate} would fill this pool of {size}")
}

fn in_words(millis: u64) -> String {
    duration(Duration::from_millis(millis))
}

fn evidence(f: &mut fmt::Formatter<'_>, evidence: &Evidence) -> fmt::Result {
    if let Some(owner) = evidence.owner {
        let span = evidence.span.as_ref().map(|span| format!(", in span {span}"));
        note(f, "owner", &format!("{owner}{}", span.unwrap_or_default()))?;
    }
    if let Some(last_use) = &evidence.last_use {
        let site = last_use.site.as_ref().map(|site| format!(", at {site}"));
        let ago = in_words(last_use.ago_ms);
        note(f, "last use", &format!("{ago} ago{}", site.unwrap_or_default()))?;
    }
    if let Some(server) = &evidence.server {
        note(f, "server", &server.to_string())?;
    }
    for blocker in &evidence.blockers {
        note(f, "blocker", &blocker.to_string())?;
    }
    for group in &evidence.holders {
        let oldest = in_words(group.oldest_ms);
        note(f, "holding", &format!("{} at {}, for up to {oldest}", group.count, group.site))?;
    }
    Ok(())
}

impl fmt::Display for Parked {
    /// Such as `src/orders.rs:37, on a socket`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, on {}", printable(&self.site.to_string()), printable(&self.on))
    }
}

impl Unparked {
    /// A sentence without its full stop.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Unwakeable => "its task waits on nothing that can wake it",
            Self::Busy => "its task is in code that does not yield",
            Self::MovedOn => {
                "the function that took it has returned, so the guard was stored or forgotten"
            }
            Self::SetAside => {
                "the future that took it is not polled during that wait, or has stored the guard"
            }
            Self::TaskEnded => {
                "its task has ended, so the guard was handed on, stored or forgotten"
            }
            Self::Unknown => "it is not suspended at a known line",
        }
    }
}

impl Statement {
    /// `statement`, or `last statement` once it is over.
    pub fn label(&self) -> &'static str {
        if self.running || self.has_unread_rows { "statement" } else { "last statement" }
    }
}

impl fmt::Display for Statement {
    /// Such as `update orders set state = ?, done 31s ago, in a transaction`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (text, since) = (printable(&self.text), in_words(self.since_ms));
        match (self.running, self.has_unread_rows) {
            (true, _) => write!(f, "{text}, running for {since}")?,
            (_, true) => write!(f, "{text}, begun {since} ago, with rows still to read")?,
            _ => write!(f, "{text}, done {since} ago")?,
        }
        if self.in_transaction { f.write_str(", in a transaction") } else { Ok(()) }
    }
}

impl fmt::Display for ServerView {
    /// Such as `session 41 has been idle in a transaction for 3s; last statement: BEGIN`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (activity, statement) = match self.activity {
            ServerActivity::Idle => ("idle", "last statement"),
            ServerActivity::IdleInTransaction => ("idle in a transaction", "last statement"),
            ServerActivity::Running => ("running a statement", "statement"),
            ServerActivity::Blocked => ("blocked on a lock", "statement"),
            ServerActivity::Unknown => ("in an unknown state", "statement"),
        };
        write!(f, "session {}", self.session)?;
        if let Some(application) = &self.application {
            write!(f, " ({})", printable(application))?;
        }
        match (self.activity, self.since_ms) {
            (ServerActivity::Unknown, 0) => {
                write!(f, " is in a state that the server does not show")?
            }
            _ => write!(f, " has been {activity} for {}", in_words(self.since_ms))?,
        }
        if let Some(event) = &self.wait_event {
            write!(f, " ({})", printable(event))?;
        }
        if let Some(age) = self.transaction_ms.filter(|&age| age > self.since_ms + 1_000) {
            write!(f, ", {} into its transaction", in_words(age))?;
        }
        let blockers: Vec<_> = match &self.blocked_by_sites[..] {
            [] => self.blocked_by.iter().map(|session| format!("session {session}")).collect(),
            sites => sites.iter().map(|site| format!("the holder from {site}")).collect(),
        };
        if !blockers.is_empty() {
            write!(f, ", by {}", printable(&blockers.join(" and ")))?;
        }
        match &*self.statement {
            "" => Ok(()),
            text => write!(f, "; {statement}: {}", printable(text)),
        }
    }
}
