//! Making the driver's prepared statements work behind a pooler.
//!
//! Each request may reach another session, where a name means nothing or is another client's. So no
//! name is sent: every use parses the statement again, in the same request, and the driver is not
//! shown the answers to that.
//!
//! The server then runs a statement even if its columns have changed. The driver would misread those
//! rows, and running it again could write twice. So they are withheld, and replayed once the driver
//! has prepared the statement again.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use super::frames::{Frames, Message, messages, write};

/// The error for a statement whose rows the driver would misread. The server knows nothing of it.
pub(in crate::postgres) const COLUMNS_CHANGED: &str =
    "the statement has run, but its columns have changed since it was prepared";

/// The most bytes of rows that are kept for a replay.
const MOST_WITHHELD: usize = 16 << 20;

const BIND_COMPLETE: &[u8] = b"2\0\0\0\x04";

/// A `RowDescription` has this much after each name, with the type in [`TYPE`].
const COLUMN: usize = 18;
const TYPE: std::ops::Range<usize> = 6..10;

#[derive(Default)]
struct Statement {
    sql: Vec<u8>,
    /// As a `Parse` lists them.
    parameter_types: Vec<u8>,
    columns: Arc<[u8]>,
}

/// The outcome of a statement that ran with other columns than the driver expected.
struct Withheld {
    /// The name of that statement. Closing it frees this.
    statement: Vec<u8>,
    columns: Vec<u8>,
    /// `None` if there are too many.
    replies: Option<Vec<u8>>,
}

/// What to do with the messages up to a `ReadyForQuery`.
#[derive(Default)]
enum Answer {
    #[default]
    Passes,
    /// It says what the statement with this name takes and gives.
    Describes(Vec<u8>),
    /// It starts with a description, which the driver already has for the statement with this name.
    Repeats(Vec<u8>, Arc<[u8]>),
    Withheld(Withheld),
    /// The server was sent only a `Sync`, and these go before its answer.
    Replays(Vec<u8>),
}

#[derive(Default)]
pub(super) struct Unnamed {
    replies: Frames,
    book: Book,
}

#[derive(Default)]
struct Book {
    statements: HashMap<Vec<u8>, Statement>,
    next: Answer,
    due: VecDeque<Answer>,
    withheld: Option<Withheld>,
}

impl Unnamed {
    /// Appends to `out` what the server is to get in place of `request`.
    pub(super) fn send(&mut self, request: &[u8], out: &mut Vec<u8>) {
        messages(request).for_each(|message| self.book.send(&message, out));
    }

    /// As [`Self::send`], for a statement that must not run but get what was last withheld.
    pub(super) fn replay(&mut self, request: &[u8], out: &mut Vec<u8>) {
        let bind = messages(request).next();
        let statement = bind.and_then(|bind| self.book.statements.get(bind.string(1)));
        let fits = |it: &Withheld| statement.is_some_and(|own| *own.columns == it.columns);
        let replies = self.book.withheld.take().filter(fits).and_then(|it| it.replies);
        self.book.due.push_back(Answer::Replays(replies.unwrap_or_else(columns_changed)));
        write(out, b'S', &[]);
    }

    /// Appends to `out` what the driver is to get in place of `bytes`.
    pub(super) fn receive(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        self.replies.feed(bytes, |_| true, |reply| self.book.receive(&reply, out));
    }
}

impl Book {
    fn send(&mut self, request: &Message<'_>, out: &mut Vec<u8>) {
        match (request.tag(), request.string(0)) {
            (b'P', name @ [_, ..]) => {
                let statement = Statement { sql: request.string(1).into(), ..Statement::default() };
                self.statements.insert(name.into(), statement);
                self.next = Answer::Describes(name.into());
                write(out, b'P', &[b"\0", request.after_strings(1)]);
            }
            (b'D', [b'S', _, ..]) => write(out, b'D', &[b"S\0"]),
            (b'C', [b'S', name @ ..]) => {
                self.statements.remove(name);
                self.withheld.take_if(|it| it.statement == name);
                write(out, b'C', &[b"S\0"]);
            }
            (b'B', portal) => match self.statements.get(request.string(1)) {
                Some(Statement { sql, parameter_types, columns }) => {
                    write(out, b'P', &[b"\0", sql, b"\0", parameter_types]);
                    write(out, b'D', &[b"S\0"]);
                    write(out, b'B', &[portal, b"\0\0", request.after_strings(2)]);
                    self.next = Answer::Repeats(request.string(1).into(), columns.clone());
                }
                None => out.extend_from_slice(request.bytes),
            },
            (tag, _) => {
                out.extend_from_slice(request.bytes);
                if matches!(tag, b'S' | b'Q') {
                    self.due.push_back(std::mem::take(&mut self.next));
                }
            }
        }
    }

    fn receive(&mut self, reply: &Message<'_>, out: &mut Vec<u8>) {
        let Some(answer) = self.due.front_mut() else { return out.extend_from_slice(reply.bytes) };
        match (reply.tag(), &mut *answer) {
            // ReadyForQuery
            (b'Z', _) => match self.due.pop_front() {
                Some(Answer::Withheld(withheld)) => {
                    out.extend(columns_changed());
                    self.withheld = Some(withheld);
                }
                Some(Answer::Replays(replies)) => out.extend(replies),
                _ => {}
            },
            // ParameterDescription, RowDescription and ErrorResponse
            (tag @ (b't' | b'T'), Answer::Describes(name)) => {
                match (tag, self.statements.get_mut(name)) {
                    (b't', Some(statement)) => statement.parameter_types = reply.body().into(),
                    (_, Some(statement)) => statement.columns = columns(reply.body()).into(),
                    (_, None) => {}
                }
            }
            (b'E', Answer::Describes(name)) => drop(self.statements.remove(name)),
            // ParseComplete, and after the parameters a RowDescription or NoData
            (b'1' | b't', Answer::Repeats(..)) => return,
            (b'T' | b'n', Answer::Repeats(name, expected)) => {
                let columns = columns(reply.body());
                if columns != **expected {
                    let (statement, replies) = (std::mem::take(name), Some(Vec::new()));
                    *answer = Answer::Withheld(Withheld { statement, columns, replies });
                }
                return;
            }
            // The server's own error says more. The pool sees by `BindComplete` whether it has run.
            (b'E', Answer::Withheld(withheld)) => {
                if withheld.replies.as_ref().is_none_or(|replies| !replies.is_empty()) {
                    out.extend_from_slice(BIND_COMPLETE);
                }
                *answer = Answer::Passes;
            }
            // Notices and changed parameters belong to no request.
            (tag, Answer::Withheld(Withheld { replies, .. }))
                if !matches!(tag, b'A' | b'N' | b'S') =>
            {
                replies.take_if(|it| it.len() + reply.bytes.len() > MOST_WITHHELD);
                return replies.iter_mut().for_each(|it| it.extend_from_slice(reply.bytes));
            }
            _ => {}
        }
        out.extend_from_slice(reply.bytes);
    }
}

fn columns_changed() -> Vec<u8> {
    let mut error = Vec::new();
    write(&mut error, b'E', &[b"SERROR\0VERROR\0C0A000\0M", COLUMNS_CHANGED.as_bytes(), b"\0\0"]);
    error
}

/// The names and types in a `RowDescription`: all that reading a row depends on.
fn columns(description: &[u8]) -> Vec<u8> {
    let (mut rest, mut columns) = (description.get(2..).unwrap_or_default(), Vec::new());
    while let Some(end) = rest.iter().position(|byte| *byte == 0)
        && let Some((column, after)) = rest.split_at_checked(end + 1 + COLUMN)
    {
        columns.extend(&column[..=end]);
        columns.extend(&column[end + 1..][TYPE]);
        rest = after;
    }
    columns
}
