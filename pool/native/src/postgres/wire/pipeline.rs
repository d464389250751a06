//! Giving each request exactly one answer, and that its own.
//!
//! The driver ends a `COPY FROM STDIN` with two `Sync`s, one before the data and one after. The
//! server answers the first only if it fails before it reads any data, which its replies do not
//! show. So a `COPY` starts with a `Flush` instead, and gets its one `Sync` from here.
//!
//! A `COPY` also travels alone. The server would take a request behind it for its data, and
//! PgBouncer loses count of the requests around it.

use std::collections::VecDeque;

use super::{
    frames::{Frames, Message, Piece, ROOM_KEPT, messages, write},
    order::{Order, OutOfStep},
};

const SYNC: &[u8] = b"S\0\0\0\x04";
const FLUSH: &[u8] = b"H\0\0\0\x04";

/// What one packet carries. PgBouncer gives a session away once every `Sync` so far is answered,
/// also in the middle of the next request. So requests overlap there only if they arrive together.
const POOLER_WINDOW: usize = 1400;

/// The server puts this into its error.
const NO_DATA: &[u8] = b"only `copy_in` can send the data\0";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Ordinary,
    /// It runs a `COPY`, or is a batch that has one.
    Copy,
}

/// How far the `COPY` under way has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The server has not said whether it wants data.
    Starting,
    Loading,
    /// It has its `Sync`.
    Ending,
    /// In a simple query, which has no `Sync` and for which the driver has no data.
    InBatch,
}

#[derive(Default)]
pub(super) struct Pipeline {
    /// What is to go to the server.
    pub(super) outbox: Vec<u8>,
    pub(super) has_pooler: bool,
    order: Order,
    replies: Frames,
    held_requests: VecDeque<(Vec<u8>, Kind)>,
    /// The bytes sent since the server last owed nothing.
    in_flight: usize,
    copy: Option<Stage>,
    /// The driver reports a `COPY` as done on these replies, which come before its commit.
    held_success: Vec<u8>,
}

impl Pipeline {
    pub(super) fn is_holding_requests(&self) -> bool {
        !self.held_requests.is_empty()
    }

    /// Takes a whole request, or one message of a `COPY`'s data, and leaves `request` empty.
    pub(super) fn submit(&mut self, request: &mut Vec<u8>, kind: Kind) {
        if self.is_holding_requests() || !self.try_send(request, kind) {
            self.held_requests.push_back((std::mem::take(request), kind));
        }
        request.clear();
        request.shrink_to(ROOM_KEPT);
    }

    /// `false` if it has to wait for a reply.
    fn try_send(&mut self, request: &[u8], kind: Kind) -> bool {
        if self.order.is_all_answered() {
            self.in_flight = 0;
        }
        match (self.copy, request) {
            (Some(Stage::Starting), _) => return false,
            // CopyData, CopyDone and CopyFail
            (Some(Stage::Loading), [b'd', ..]) => self.send(request),
            (Some(Stage::Loading), [b'c' | b'f', ..]) => {
                self.send(request);
                self.end_copy();
            }
            // Of a `COPY` that has ended or never began.
            (_, [b'd' | b'c' | b'f', ..]) => {}
            (Some(Stage::Loading), _) => {
                write(&mut self.outbox, b'f', &[NO_DATA]);
                self.end_copy();
                return false;
            }
            (Some(_), _) => return false,
            (None, _) if self.must_go_alone(request, kind) && !self.order.is_all_answered() => {
                return false;
            }
            (None, _) if kind == Kind::Ordinary => self.send(request),
            (None, [b'Q', ..]) => {
                self.send(request);
                self.copy = Some(Stage::InBatch);
            }
            (None, _) => {
                self.send(&request[..request.len() - SYNC.len()]);
                self.send(FLUSH);
                self.copy = Some(Stage::Starting);
            }
        }
        true
    }

    fn must_go_alone(&self, request: &[u8], kind: Kind) -> bool {
        kind == Kind::Copy || (self.has_pooler && self.in_flight + request.len() > POOLER_WINDOW)
    }

    fn send(&mut self, bytes: &[u8]) {
        messages(bytes).for_each(|message| self.order.sent(message.tag()));
        self.in_flight = self.in_flight.saturating_add(bytes.len());
        self.outbox.extend_from_slice(bytes);
    }

    fn end_copy(&mut self) {
        self.send(SYNC);
        self.copy = Some(Stage::Ending);
    }

    /// Appends to `out` what the driver is to get in place of `bytes`. After an error it gets nothing.
    pub(super) fn receive(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), OutOfStep> {
        let (mut replies, mut outcome) = (std::mem::take(&mut self.replies), Ok(()));
        let is_wanted = |tag| Order::reads(tag) || matches!(tag, b'G' | b'H' | b'c');
        replies.split(bytes, is_wanted, |piece| match piece {
            Piece::Wanted(reply) if outcome.is_ok() => outcome = self.receive_one(&reply, out),
            Piece::Wanted(_) => {}
            Piece::Other(bytes) => out.extend_from_slice(bytes),
        });
        self.replies = replies;
        outcome?;
        while let Some((request, kind)) = self.held_requests.pop_front() {
            if !self.try_send(&request, kind) {
                self.held_requests.push_front((request, kind));
                break;
            }
        }
        Ok(())
    }

    fn receive_one(&mut self, reply: &Message<'_>, out: &mut Vec<u8>) -> Result<(), OutOfStep> {
        let tag = reply.tag();
        self.order.received(tag)?;
        match (tag, self.copy) {
            // CopyInResponse
            (b'G', Some(Stage::Starting)) => self.copy = Some(Stage::Loading),
            (b'G', Some(Stage::InBatch)) => {
                write(&mut self.outbox, b'f', &[NO_DATA]);
                return Ok(());
            }
            (b'G', _) => return Err(OutOfStep),
            // CopyOutResponse, or the statement's end
            (b'H' | b'C' | b'E' | b'I' | b's', Some(Stage::Starting)) => self.end_copy(),
            // CopyDone and CommandComplete
            (b'c' | b'C', Some(Stage::Loading | Stage::Ending)) => {
                self.held_success.extend_from_slice(reply.bytes);
                return Ok(());
            }
            (b'E', _) => self.held_success.clear(),
            (b'Z', Some(_)) => {
                out.append(&mut self.held_success);
                self.copy = None;
            }
            _ => {}
        }
        out.extend_from_slice(reply.bytes);
        Ok(())
    }
}
