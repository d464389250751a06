//! The result of a check, and its exit status.

use super::{
    baseline::Baseline,
    gather::{Gathered, Problem},
    policy::Policy,
};

pub(super) const NOT_CHECKED: u8 = 3;

/// How the check ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Outcome {
    Passed,
    Denied,
    NoPool,
    Unseen,
    Unreadable,
    CommandFailed,
}

impl Outcome {
    pub(super) fn in_a_word(self) -> &'static str {
        if self == Self::Passed { "passed" } else { "failed" }
    }
}

/// All that there is to print.
#[derive(Debug)]
pub(super) struct Report {
    pub(super) gathered: Gathered,
    pub(super) policy: Policy,
    pub(super) baseline: Baseline,
    pub(super) allows_unseen: bool,
    /// The command's exit status, as a shell gives it.
    pub(super) command_status: u8,
    /// When the command, and so any build, began.
    pub(super) started_ms: u64,
}

impl Report {
    pub(super) fn denies(&self, problem: &Problem) -> bool {
        self.policy.denies(&problem.finding) && !self.baseline.accepts(&problem.finding)
    }

    /// Those that the project has not accepted.
    pub(super) fn shown(&self) -> impl Iterator<Item = &Problem> {
        self.gathered.problems.iter().filter(|problem| !self.baseline.accepts(&problem.finding))
    }

    pub(super) fn outcome(&self) -> Outcome {
        match &self.gathered {
            _ if self.command_status != 0 => Outcome::CommandFailed,
            seen if seen.problems.iter().any(|problem| self.denies(problem)) => Outcome::Denied,
            seen if !seen.unseen.is_empty() && !self.allows_unseen => Outcome::Unseen,
            seen if seen.processes == 0 => Outcome::NoPool,
            seen if seen.unreadable > 0 => Outcome::Unreadable,
            _ => Outcome::Passed,
        }
    }

    pub(super) fn exit_status(&self) -> u8 {
        match self.outcome() {
            Outcome::Passed => 0,
            Outcome::Denied => 1,
            Outcome::NoPool | Outcome::Unseen | Outcome::Unreadable => NOT_CHECKED,
            Outcome::CommandFailed => self.command_status,
        }
    }
}
