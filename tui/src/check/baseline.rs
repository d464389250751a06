//! The findings that a project has accepted, against those of this run.

use std::collections::BTreeSet;

use poolscope_instrument::model::{Finding, Kind, Site};

use crate::{
    config::{Accepted, Config, Place},
    source::Sources,
};

#[derive(Debug, Default)]
pub(super) struct Baseline {
    accepted: BTreeSet<(Kind, Site)>,
    /// The entries that matched nothing, with their places in the file.
    stale: Vec<(usize, Accepted)>,
    /// The findings that no entry covers, as entries.
    new: Vec<((Kind, Site), Accepted)>,
}

impl Baseline {
    /// An entry with its code accepts one line, so a second line just like it is new.
    pub(super) fn of<'a>(
        config: &Config,
        findings: impl Iterator<Item = (&'a Finding, bool)>,
    ) -> Self {
        let mut baseline = Self {
            stale: config.accepted.iter().cloned().enumerate().collect(),
            ..Self::default()
        };
        let mut seen = BTreeSet::new();
        for (finding, is_denied) in findings {
            let key = (finding.kind, finding.site.clone());
            if !seen.insert(key.clone()) {
                continue;
            }
            let root = finding.source_root.as_deref().or(config.root.to_str());
            let place =
                Place::of(&finding.site, Sources::default().locate(&finding.site, root).as_deref());
            let covers =
                |entry: &Accepted| entry.kind == finding.kind && entry.place.covers(&place);
            let unused = baseline.stale.iter().position(|(_, entry)| covers(entry));
            let is_wide = |entry: &Accepted| covers(entry) && !entry.place.is_one_line();
            if unused.map(|index| baseline.stale.remove(index)).is_some()
                || config.accepted.iter().any(is_wide)
            {
                baseline.accepted.insert(key);
            } else if is_denied {
                baseline.new.push((key, Accepted { kind: finding.kind, place }));
            }
        }
        baseline
    }

    pub(super) fn accepts(&self, finding: &Finding) -> bool {
        self.accepted.contains(&(finding.kind, finding.site.clone()))
    }

    pub(super) fn stale(&self) -> impl Iterator<Item = &Accepted> {
        self.stale.iter().map(|(_, entry)| entry)
    }

    /// Writes the new ones down, and gives how many were added and removed. Only a run that
    /// `is_whole` shows that an entry is stale.
    pub(super) fn accept_all(
        &mut self,
        config: &Config,
        is_whole: bool,
    ) -> anyhow::Result<(usize, usize)> {
        let removed: Vec<_> =
            self.stale.extract_if(.., |_| is_whole).map(|(index, _)| index).collect();
        let (keys, added): (Vec<_>, Vec<_>) = self.new.drain(..).unzip();
        if !added.is_empty() || !removed.is_empty() {
            config.rewrite(&removed, &added)?;
        }
        self.accepted.extend(keys);
        Ok((added.len(), removed.len()))
    }
}
