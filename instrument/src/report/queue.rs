//! Carries findings to the outputs in two stages, each meant for a thread of its own.
//!
//! The first writes the files. The second runs the application's code, its log and subscribers,
//! which may be slow or wait for a lock. So neither holds up the watchdog, nor the second the files.

use std::{
    collections::VecDeque,
    panic::{self, AssertUnwindSafe},
    sync::{
        Arc,
        mpsc::{self, Receiver, Sender, SyncSender},
    },
};

use super::{file::ReportFiles, log, subscribers};
use crate::{
    host,
    model::{Finding, ServerActivity},
    process::{Mutex, sections::Section},
    rules,
    stack::Lookup,
    text,
    watchdog::{Report, Watched, recent},
};

const MAX_QUEUED: usize = 4_096;

/// How far all that was queued before a [`Receipt`] has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    Written,
    Delivered,
}

pub(crate) type Receipt = Sender<Progress>;

enum Item {
    Report(Box<Report>),
    Receipt(Receipt),
}

/// Findings between the files and the log, oldest first.
type Unlogged = Arc<Mutex<VecDeque<Finding>>>;

pub(crate) struct Queue {
    items: SyncSender<Item>,
    unlogged: Unlogged,
}

impl Queue {
    /// Also gives the work of the two stages.
    pub(crate) fn new() -> (Self, impl FnOnce() + Send, impl FnOnce() + Send) {
        let (items, to_write) = mpsc::sync_channel(MAX_QUEUED);
        let (written, to_tell) = mpsc::sync_channel(MAX_QUEUED);
        let [unlogged, added_to, taken_from] = {
            let unlogged = Unlogged::default();
            [unlogged.clone(), unlogged.clone(), unlogged]
        };
        let first = move || write_files(to_write, &written, &added_to);
        (Self { items, unlogged }, first, move || tell_application(to_tell, &taken_from))
    }

    pub(crate) fn add(&self, report: Report) {
        if self.items.try_send(Item::Report(Box::new(report))).is_err() {
            recent::count_dropped(1);
        }
    }

    /// `receipt` hears how all that is queued now gets on, and is dropped if it cannot.
    pub(crate) fn confirm(&self, receipt: Receipt) {
        let _ = self.items.try_send(Item::Receipt(receipt));
    }

    /// For an exit that the log does not let finish.
    pub(crate) fn unlogged_to_stderr(&self) {
        let unlogged = self.unlogged.lock().clone();
        unlogged.iter().for_each(log::to_stderr);
    }
}

/// None of the application's code that is called here may stop the rest.
fn shielded(work: impl FnOnce()) {
    let _ = panic::catch_unwind(AssertUnwindSafe(work));
}

fn write_files(items: Receiver<Item>, written: &SyncSender<Item>, unlogged: &Unlogged) {
    let mut files = ReportFiles::open();
    for item in items {
        match item {
            Item::Report(mut report) => {
                if let Some(session) = report.session {
                    shielded(|| add_server_view(&report.pool, &mut report.finding, session));
                }
                files.append(&report.finding);
                unlogged.lock().push_back(report.finding.clone());
                if written.try_send(Item::Report(report)).is_err() {
                    unlogged.lock().pop_back();
                    recent::count_dropped(1);
                }
            }
            Item::Receipt(receipt) => {
                let _ = receipt.send(Progress::Written);
                let _ = written.try_send(Item::Receipt(receipt));
            }
        }
    }
}

fn tell_application(items: Receiver<Item>, unlogged: &Unlogged) {
    for item in items {
        match item {
            Item::Report(report) => {
                let call = |work: &dyn Fn()| {
                    let _stay = Section::Output.enter();
                    let runtime = report.pool.runtime.lock().clone();
                    shielded(|| host::in_runtime(runtime, work));
                };
                call(&|| log::write(&report.finding, report.pool.log.as_ref()));
                unlogged.lock().pop_front();
                for subscriber in subscribers::all() {
                    call(&|| subscriber(&report.finding));
                }
            }
            Item::Receipt(receipt) => drop(receipt.send(Progress::Delivered)),
        }
    }
}

fn add_server_view(pool: &Watched, finding: &mut Finding, session: i64) {
    let inspector = pool.hooks.lock().inspector.clone();
    let Some(mut server) = inspector.and_then(|inspect| inspect(session)) else { return };
    let holds = pool.view().holds;
    let blockers =
        holds.iter().filter(|hold| hold.session.is_some_and(|id| server.blocked_by.contains(&id)));
    server.blocked_by_sites =
        blockers.map(|hold| hold.origin().site(Lookup::UnlessHurried)).collect();
    server.statement = text::kept(&server.statement, 300);
    if server.activity == ServerActivity::Blocked
        && finding.evidence.statement.as_ref().is_some_and(|it| it.running)
    {
        finding.advice = match server.blocked_by_sites.first() {
            Some(site) => format!("it waits for a lock: end the transaction from {site} sooner"),
            None => rules::advice_behind_a_lock(None, server.blocked_by.first().copied()),
        };
    }
    finding.evidence.server = Some(server);
    recent::amend(finding);
}
