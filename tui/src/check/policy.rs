//! Which findings fail the check.

use std::{collections::BTreeSet, str::FromStr};

use anyhow::ensure;
use poolscope_instrument::model::{Finding, Kind, Severity, UnknownKind};

/// A value of `--deny` or `--allow`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Selector {
    All,
    Hazards,
    Kind(Kind),
    /// What a stray comma leaves.
    Nothing,
}

impl FromStr for Selector {
    type Err = UnknownKind;

    fn from_str(text: &str) -> Result<Self, UnknownKind> {
        match text.trim() {
            "" => Ok(Self::Nothing),
            word if word.eq_ignore_ascii_case("all") => Ok(Self::All),
            word if word.eq_ignore_ascii_case("hazards") => Ok(Self::Hazards),
            word => word.parse().map(Self::Kind),
        }
    }
}

#[derive(Debug)]
pub(super) struct Policy {
    denied: BTreeSet<Kind>,
}

impl Policy {
    /// A kind that is named wins over `hazards`, and that over `all`, in any order.
    pub(super) fn new(deny: &[Selector], allow: &[Selector]) -> anyhow::Result<Self> {
        let mut denied = match (deny.contains(&Selector::All), allow.contains(&Selector::All)) {
            (true, true) => anyhow::bail!("`all` is given to both --deny and --allow"),
            (true, false) => Kind::ALL.iter().copied().chain([Kind::Unknown]).collect(),
            (false, true) => BTreeSet::new(),
            (false, false) => {
                Kind::ALL.iter().copied().filter(|kind| kind.fails_check_by_default()).collect()
            }
        };
        let hazards = Kind::ALL
            .iter()
            .filter(|kind| kind.is_hazard())
            .map(|&kind| (Selector::Hazards, "hazards", kind));
        let named = Kind::ALL.iter().map(|&kind| (Selector::Kind(kind), kind.as_str(), kind));
        for (selector, name, kind) in hazards.chain(named) {
            let [denies, allows] = [deny, allow].map(|given| given.contains(&selector));
            ensure!(!(denies && allows), "`{name}` is given to both --deny and --allow");
            if denies {
                denied.insert(kind);
            } else if allows {
                denied.remove(&kind);
            }
        }
        Ok(Self { denied })
    }

    /// An `info` is only suspected, so it never fails a build.
    pub(super) fn denies(&self, finding: &Finding) -> bool {
        finding.severity > Severity::Info && self.denied.contains(&finding.kind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn denied(deny: &str, allow: &str) -> anyhow::Result<Vec<Kind>> {
        let parse =
            |list: &str| list.split(',').map(|word| word.parse().unwrap()).collect::<Vec<_>>();
        Ok(Policy::new(&parse(deny), &parse(allow))?.denied.into_iter().collect())
    }

    #[test]
    fn a_named_kind_wins_over_all() {
        assert_eq!(denied("Deadlock, no_idle,", "ALL").unwrap(), [Kind::Deadlock, Kind::NoIdle]);
        let strict = denied("all", "waiting").unwrap();
        assert!(strict.contains(&Kind::SlowAcquire) && !strict.contains(&Kind::Waiting));
    }

    #[test]
    fn hazards_fail_only_on_request() {
        let hazards = |deny, allow| {
            Vec::from_iter(denied(deny, allow).unwrap().into_iter().filter(|it| it.is_hazard()))
        };
        assert_eq!(hazards("", ""), []);
        assert_eq!(hazards("all", "hazards"), []);
        assert_eq!(hazards("Hazards", "lock-order"), [Kind::HeldAcrossWait, Kind::OutlivesTask]);
    }

    #[test]
    fn a_kind_on_both_sides_is_refused() {
        let error = denied("timeout", "timeout").unwrap_err();
        assert_eq!(error.to_string(), "`timeout` is given to both --deny and --allow");
    }
}
