//! The result of a check, and its exit status.

use super::{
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
    Unreadable,
    CommandFailed,
}

/// All that there is to print.
#[derive(Debug)]
pub(super) struct Report {
    pub(super) gathered: Gathered,
    pub(super) policy: Policy,
    /// The command's exit status, as a shell gives it.
    pub(super) command_status: u8,
}

impl Report {
    pub(super) fn denies(&self, problem: &Problem) -> bool {
        self.policy.denies(&problem.finding)
    }

    pub(super) fn outcome(&self) -> Outcome {
        match &self.gathered {
            _ if self.command_status != 0 => Outcome::CommandFailed,
            seen if seen.problems.iter().any(|problem| self.denies(problem)) => Outcome::Denied,
            seen if seen.processes == 0 => Outcome::NoPool,
            seen if seen.unreadable > 0 => Outcome::Unreadable,
            _ => Outcome::Passed,
        }
    }

    pub(super) fn exit_status(&self) -> u8 {
        match self.outcome() {
            Outcome::Passed => 0,
            Outcome::Denied => 1,
            Outcome::NoPool | Outcome::Unreadable => NOT_CHECKED,
            Outcome::CommandFailed => self.command_status,
        }
    }
}
