//! The replies that the server owes, in their order.
//!
//! The driver only counts `ReadyForQuery`s, and takes one that comes too early for a success.

use std::collections::VecDeque;

/// A message whose reply is still to come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Parse,
    Bind,
    Close,
    Execute,
    Sync,
    /// A simple query, which has a result for each statement and ends as a `Sync` does.
    Query {
        has_result: bool,
    },
}

pub(super) struct Order(VecDeque<Step>);

/// A reply that the oldest unanswered message cannot have.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the server's replies are out of step with the requests")]
pub(super) struct OutOfStep;

impl Default for Order {
    /// The login ends as a `Sync` does.
    fn default() -> Self {
        Self([Step::Sync].into())
    }
}

impl Order {
    pub(super) fn is_all_answered(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn sent(&mut self, tag: u8) {
        self.0.push_back(match tag {
            b'P' => Step::Parse,
            b'B' => Step::Bind,
            b'C' => Step::Close,
            b'E' => Step::Execute,
            b'S' => Step::Sync,
            b'Q' => Step::Query { has_result: false },
            _ => return,
        });
    }

    /// Whether a reply with this tag ends a step.
    pub(super) fn reads(tag: u8) -> bool {
        matches!(tag, b'1' | b'2' | b'3' | b'C' | b'E' | b'I' | b's' | b'Z')
    }

    pub(super) fn received(&mut self, tag: u8) -> Result<(), OutOfStep> {
        match (tag, self.0.front_mut()) {
            // CommandComplete, EmptyQueryResponse and ErrorResponse
            (b'C' | b'I' | b'E', Some(Step::Query { has_result })) => *has_result = true,
            // After an error, the server skips all up to a `Sync`.
            (b'E', _) => {
                let skipped = self.0.iter().take_while(|step| **step != Step::Sync).count();
                self.0.drain(..skipped);
            }
            (b'1', Some(Step::Parse))
            | (b'2', Some(Step::Bind))
            | (b'3', Some(Step::Close))
            | (b'C' | b'I' | b's', Some(Step::Execute))
            | (b'Z', Some(Step::Sync | Step::Query { has_result: true })) => {
                self.0.pop_front();
            }
            _ if Self::reads(tag) => return Err(OutOfStep),
            _ => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Order;

    #[test]
    fn only_replies_that_fit_their_requests_pass() {
        for (sent, replies, first_refused) in [
            ("PDSBESCS", "1tTZ2DDCZ3Z", None),
            ("PBDESQ", "1EZCNCEZ", None),
            ("BESQ", "2sEZIZE", None),
            ("Q", "Z", Some(0)),
            ("BES", "2Z", Some(1)),
            ("BESQ", "EZZ", Some(2)),
            ("QCS", "3Z", Some(0)),
            ("BESBES", "2CC", Some(2)),
            ("", "Z", Some(0)),
        ] {
            let mut order = Order::default();
            order.received(b'Z').unwrap();
            sent.bytes().for_each(|tag| order.sent(tag));
            let refused = replies.bytes().position(|tag| order.received(tag).is_err());
            assert_eq!(refused, first_refused, "{sent}: {replies}");
            assert!(refused.is_some() || order.is_all_answered(), "{sent}: {replies}");
        }
    }
}
