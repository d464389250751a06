//! What a manager is told about its sessions.

use super::sql::SessionUse;

#[derive(Clone)]
pub(super) struct Setup {
    pub(super) on_connect: Vec<String>,
    /// Settings to watch beside the usual ones.
    pub(super) watched: Vec<String>,
    pub(super) resets: bool,
    /// `None` to go by what the login shows.
    pub(super) has_pooler: Option<bool>,
    pub(super) cache_size: usize,
}

impl Default for Setup {
    fn default() -> Self {
        let (on_connect, watched) = Default::default();
        Self { on_connect, watched, resets: false, has_pooler: None, cache_size: 100 }
    }
}

impl Setup {
    /// Why it cannot be had behind a pooler.
    pub(super) fn needs_a_session(&self) -> Option<String> {
        let uses = [
            ("on_connect", !self.on_connect.is_empty()),
            ("watch", !self.watched.is_empty()),
            ("reset_on_return", self.resets),
        ];
        let (name, _) = uses.iter().find(|(_, is_used)| *is_used)?;
        Some(format!("`{name}` is set, but {}", SessionUse::Setting.refusal()))
    }
}
