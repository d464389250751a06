//! Keeping a helper's transaction whole, whatever the calls on its connection do.
//!
//! Between calls it is enough to look. Within one, SQLite's commit and rollback hooks see the end,
//! and the commit hook refuses whatever would be stored after it.

use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, ffi};

use crate::{Control, Ending};

/// Shows that the transaction is still the same one, where the hooks are not ours.
const MARK: &str = "poolscope_transaction";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    /// No helper has a transaction.
    #[default]
    Off,
    Open,
    /// The running call has begun a commit, which can still fail.
    Committing,
    Ended(Ending),
}

#[derive(Default)]
struct State {
    stage: Stage,
    /// Outlives the stage, for the helper to read after its `ROLLBACK`.
    ending: Option<Ending>,
    is_marked: bool,
}

impl State {
    fn end(&mut self, ending: Ending) {
        (self.stage, self.ending) = (Stage::Ended(ending), Some(ending));
    }

    /// Says whether to turn the commit into a rollback.
    fn on_commit(&mut self) -> bool {
        match self.stage {
            Stage::Open => self.stage = Stage::Committing,
            Stage::Committing => self.end(Ending::Committed),
            Stage::Off | Stage::Ended(_) => {}
        }
        matches!(self.stage, Stage::Ended(_))
    }

    fn on_rollback(&mut self) {
        match self.stage {
            Stage::Open => self.end(Ending::RolledBack),
            // That commit's failure, or the end of a later transaction.
            Stage::Committing => self.end(Ending::MaybeCommitted),
            Stage::Off | Stage::Ended(_) => {}
        }
    }
}

/// Each hook has a share of the state, which is never locked while SQLite runs.
pub(super) struct Guard(Arc<Mutex<State>>);

impl Guard {
    /// Call it before the application's setup, so that a hook of its own takes the place of ours.
    #[allow(clippy::let_unit_value, reason = "later versions of rusqlite give a `Result`")]
    pub(super) fn install(sqlite: &mut Connection) -> Self {
        let state = Arc::<Mutex<State>>::default();
        let (committing, rolling_back) = (state.clone(), state.clone());
        let _ = sqlite.commit_hook(Some(move || committing.lock().on_commit()));
        let _ = sqlite.rollback_hook(Some(move || rolling_back.lock().on_rollback()));
        Self(state)
    }

    fn has_hooks(&self) -> bool {
        Arc::strong_count(&self.0) == 3
    }

    pub(super) fn is_on(&self) -> bool {
        self.0.lock().stage != Stage::Off
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        self.0.lock().ending
    }

    /// Runs a holder's call, unless the transaction has ended.
    pub(super) fn admit<T>(
        &self,
        call: impl FnOnce() -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        self.check()?;
        call().or_else(|error| {
            if is_refused_commit(&error) {
                self.check()?;
            }
            Err(error)
        })
    }

    fn check(&self) -> rusqlite::Result<()> {
        let Stage::Ended(ending) = self.0.lock().stage else { return Ok(()) };
        let aborted = ffi::Error::new(ffi::SQLITE_ABORT);
        Err(rusqlite::Error::SqliteFailure(aborted, Some(ending.refusal())))
    }

    /// Looks at what a call has left.
    pub(super) fn after_call(&self, sqlite: &Connection) {
        let mut state = self.0.lock();
        match state.stage {
            Stage::Committing => state.end(Ending::Committed),
            Stage::Open if sqlite.is_autocommit() => state.end(self.unseen_ending()),
            _ => {}
        }
    }

    /// The hooks are silent only about a transaction that could write nothing.
    fn unseen_ending(&self) -> Ending {
        if self.has_hooks() { Ending::RolledBack } else { Ending::MaybeCommitted }
    }

    /// Runs a helper's own statement.
    pub(super) fn control(&self, sqlite: &Connection, control: Control) -> rusqlite::Result<()> {
        let run = || sqlite.execute_batch(&control.to_string());
        match control {
            Control::Begin(_) => {
                let is_marked = !self.has_hooks();
                *self.0.lock() = State { is_marked, ..State::default() };
                sqlite.execute_batch("BEGIN IMMEDIATE")?;
                if is_marked {
                    sqlite.execute_batch(&format!("SAVEPOINT {MARK}"))?;
                }
                self.0.lock().stage = Stage::Open;
                Ok(())
            }
            Control::Commit => {
                self.check_mark(sqlite, "RELEASE");
                self.check()?;
                self.0.lock().stage = Stage::Off;
                run()
            }
            Control::Rollback => {
                self.check_mark(sqlite, "ROLLBACK TO");
                self.0.lock().stage = Stage::Off;
                // Some errors end the transaction by themselves, and a failed BEGIN starts none.
                if sqlite.is_autocommit() { Ok(()) } else { run() }
            }
            // Here and not in the helper, which after a cancellation does not wait for the answer.
            Control::RollbackTo(_) => self.admit(run).inspect_err(|_| {
                self.check_mark(sqlite, "ROLLBACK TO");
                self.end_if_open(Ending::SavepointLost);
            }),
            _ => self.admit(run),
        }
    }

    fn check_mark(&self, sqlite: &Connection, verb: &str) {
        let is_marked = std::mem::take(&mut self.0.lock().is_marked);
        if is_marked && sqlite.execute_batch(&format!("{verb} {MARK}")).is_err() {
            self.end_if_open(Ending::MaybeCommitted);
        }
    }

    fn end_if_open(&self, ending: Ending) {
        let mut state = self.0.lock();
        if state.stage == Stage::Open {
            state.end(ending);
        }
    }
}

#[allow(clippy::useless_conversion, reason = "later versions of rusqlite have a `NonZero`")]
fn is_refused_commit(error: &rusqlite::Error) -> bool {
    let code = error.sqlite_error().map(|error| i32::from(error.extended_code));
    code == Some(ffi::SQLITE_CONSTRAINT_COMMITHOOK)
}
