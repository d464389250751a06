//! Says how one signal's export is going, once for each change.

use parking_lot::Mutex;

use super::{
    settings::Route,
    transport::{Failure, Retry},
};
use crate::log::warning;

const MAX_QUOTED: usize = 300;
/// A shorter word of a header is no secret, and hiding it would garble the message.
const SHORTEST_SECRET: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Working,
    Remarking,
    RejectingSome,
    RejectingAll,
    Away,
}

pub(super) struct Health {
    signal: &'static str,
    host: String,
    /// A collector may repeat the credentials that it refuses.
    secrets: Vec<String>,
    state: Mutex<State>,
}

impl Health {
    pub(super) fn new(route: &Route) -> Self {
        let headers = route.headers.values().filter_map(|value| value.to_str().ok());
        let words = headers.chain(route.url.query()).flat_map(|text| text.split([' ', '&', '=']));
        Self {
            signal: route.signal,
            host: route.url.authority().map(ToString::to_string).unwrap_or_default(),
            secrets: words.filter(|word| word.len() >= SHORTEST_SECRET).map(Into::into).collect(),
            state: State::Working.into(),
        }
    }

    pub(super) fn worked(&self) {
        let Self { signal, host, .. } = self;
        if self.becomes(State::Working) {
            tracing::info!(target: "poolscope::otlp", "OTLP {signal} reach {host} again");
        }
    }

    pub(super) fn remarked(&self, message: &str) {
        let Self { signal, host, .. } = self;
        if self.becomes(State::Remarking) {
            warning!("otlp", "{host} took the OTLP {signal} and warns: {}", self.quote(message));
        }
    }

    pub(super) fn rejected(&self, share: &str, message: &str) {
        if self.becomes(State::RejectingSome) {
            let reason = if message.is_empty() { "it gave no reason" } else { message };
            warning!(
                "otlp",
                "{} rejected {share} sent over OTLP: {}",
                self.host,
                self.quote(reason)
            );
        }
    }

    pub(super) fn failed(&self, failure: &Failure) {
        let Self { signal, host, .. } = self;
        let (state, outlook) = match failure.retry {
            Retry::Never => (State::RejectingAll, "; they are dropped".to_owned()),
            Retry::WithBackoff => (State::Away, String::new()),
            Retry::After(hint) => (State::Away, format!("; it asks for a pause of {hint:.1?}")),
        };
        if self.becomes(state) {
            let cause = self.quote(&failure.cause);
            warning!("otlp", "cannot send OTLP {signal} to {host}: {cause}{outlook}");
        }
    }

    fn becomes(&self, state: State) -> bool {
        std::mem::replace(&mut *self.state.lock(), state) != state
    }

    fn quote(&self, text: &str) -> String {
        let hide = |text: String, secret: &String| text.replace(secret, "***");
        self.secrets.iter().fold(text.to_owned(), hide).chars().take(MAX_QUOTED).collect()
    }
}
