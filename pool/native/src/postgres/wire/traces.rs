//! Whether the statements since the last check can have changed the session.

use std::collections::HashSet;

use hashlink::DefaultHashBuilder;

use super::Summary;
use crate::postgres::sql::Effect;

/// How many statements are remembered as tried.
const MOST_TRIED: usize = 1024;

#[derive(Default)]
pub(in crate::postgres) struct Traces {
    has_run: bool,
    is_suspect: bool,
    /// A trigger or a view can do what the text does not show, so each text is checked once.
    tried: HashSet<u64, DefaultHashBuilder>,
}

impl Traces {
    /// Whether a holder has run anything but transaction control.
    pub(in crate::postgres) fn has_run(&self) -> bool {
        self.has_run
    }

    pub(in crate::postgres) fn is_suspect(&self) -> bool {
        self.is_suspect
    }

    pub(in crate::postgres) fn would_suspect(&self, statement: Summary) -> bool {
        match statement.effect {
            Effect::Control => false,
            Effect::Reads | Effect::Writes => !self.tried.contains(&statement.hash),
            Effect::Unknown | Effect::OnSession(_) => true,
        }
    }

    /// The session has been checked or reset.
    pub(in crate::postgres) fn clear(&mut self) {
        (self.has_run, self.is_suspect) = (false, false);
    }

    pub(super) fn suspect(&mut self) {
        self.is_suspect = true;
    }

    pub(super) fn ran(&mut self, statement: Summary) {
        self.has_run |= statement.effect != Effect::Control;
        if self.would_suspect(statement) {
            self.is_suspect = true;
            if self.tried.len() == MOST_TRIED {
                self.tried.clear();
            }
            self.tried.insert(statement.hash);
        }
    }
}
