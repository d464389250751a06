//! The findings that a project has accepted, against those of this run.

use std::collections::BTreeSet;

use poolscope_instrument::model::{Finding, Kind, Site};

use crate::{
    config::{Accepted, Config, Place},
    source::Sources,
};

/// A finding's kind and line, and the line of its wait if that is what it is about.
type Key = (Kind, Site, Option<Site>);

fn key(finding: &Finding) -> Key {
    let wait = finding.evidence.parked.first().filter(|_| finding.kind == Kind::HeldAcrossWait);
    (finding.kind, finding.site.clone(), wait.map(|it| it.site.clone()))
}

#[derive(Debug, Default)]
pub(super) struct Baseline {
    accepted: BTreeSet<Key>,
    /// The entries that matched nothing, with their places in the file.
    stale: Vec<(usize, Accepted)>,
    /// The findings that no entry covers, as entries.
    new: Vec<(Key, Accepted)>,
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
            let key = key(finding);
            if !seen.insert(key.clone()) {
                continue;
            }
            let root = finding.source_root.as_deref().or(config.root.to_str());
            let place_of = |site| Place::of(site, Sources::default().locate(site, root).as_deref());
            let wait = key.2.as_ref().and_then(|site| place_of(site).into_code());
            let found = Accepted { kind: finding.kind, place: place_of(&finding.site), wait };
            let covers = |entry: &Accepted| entry.covers(&found);
            let unused = baseline.stale.iter().position(|(_, entry)| covers(entry));
            let is_wide = |entry: &Accepted| {
                // The same call may stand on several lines under one checkout.
                covers(entry)
                    && (!entry.place.is_one_line()
                        || baseline.accepted.iter().any(|it| (it.0, &it.1) == (key.0, &key.1)))
            };
            if unused.map(|index| baseline.stale.remove(index)).is_some()
                || config.accepted.iter().any(is_wide)
            {
                baseline.accepted.insert(key);
            } else if is_denied {
                baseline.new.push((key, found));
            }
        }
        baseline
    }

    pub(super) fn accepts(&self, finding: &Finding) -> bool {
        self.accepted.contains(&key(finding))
    }

    pub(super) fn stale(&self) -> impl Iterator<Item = &Accepted> {
        self.stale.iter().map(|(_, entry)| entry)
    }

    /// Whether a stale entry may be for one of the new findings, which a later poolscope blames on another line.
    pub(super) fn may_have_moved(&self) -> bool {
        self.stale().any(|entry| self.new.iter().any(|(_, new)| new.kind == entry.kind))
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
