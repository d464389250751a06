//! Which explanations have been told, so that later reports need only refer to them.

use std::{collections::HashMap, time::Duration};

use crate::{
    clock::Moment,
    model::{Finding, Kind, Severity, Site, Status},
};

/// After this long, a reader may no longer have the earlier report at hand.
const TOLD_FOR: Duration = Duration::from_secs(300);
const MAX_KEPT: usize = 4_096;

/// A pool, a line, and a remedy without its figures.
type Story = (String, Site, String);

/// With the id and the cause of the report that told each, and when.
#[derive(Default)]
pub(super) struct Stories(HashMap<Story, (u64, Kind, Moment)>);

impl Stories {
    /// Takes each report in turn.
    pub(super) fn tell(&mut self, finding: &mut Finding, now: Moment) {
        if finding.status == Status::Ended
            || finding.severity == Severity::Info
            || finding.kind.is_hazard()
        {
            return;
        }
        if self.0.len() == MAX_KEPT {
            self.0.clear();
        }
        let story = (finding.pool.clone(), finding.site.clone(), finding.remedy());
        // A fault of another kind has more to say, even where its remedy is the same.
        let is_news = |cause| finding.cause.is_none() && finding.kind != cause;
        match self.0.get(&story) {
            Some(&(id, cause, told)) if now.since(told) < TOLD_FOR && !is_news(cause) => {
                finding.explained_by = Some(id)
            }
            _ => _ = self.0.insert(story, (finding.id, finding.cause.unwrap_or(finding.kind), now)),
        }
    }
}
