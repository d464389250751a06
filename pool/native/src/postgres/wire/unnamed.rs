//! Making the driver's prepared statements work behind a pooler.
//!
//! Each request may reach another session, where a name means nothing or is another client's. So no
//! name is sent: every use parses the statement again, in the same request, and the driver is not
//! shown the answers to that.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use super::frames::{Frames, Message, write};

/// The error for a statement whose rows the driver would misread. The server knows nothing of it.
pub(in crate::postgres) const COLUMNS_CHANGED: &str =
    "the statement has run, but its columns have changed since it was prepared";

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

/// What to do with the messages up to a `ReadyForQuery`.
#[derive(Default)]
enum Answer {
    #[default]
    Passes,
    /// It says what the statement with this name takes and gives.
    Describes(Vec<u8>),
    /// It starts with a description that the driver has not asked for, and has these columns from.
    Repeats(Arc<[u8]>),
    Withheld,
    /// The server ignores the `Sync` before the data of a `COPY`, so two requests get one answer.
    Copies,
}

#[derive(Default)]
pub(super) struct Unnamed {
    requests: Frames,
    replies: Frames,
    book: Book,
}

#[derive(Default)]
struct Book {
    statements: HashMap<Vec<u8>, Statement>,
    next: Answer,
    due: VecDeque<Answer>,
}

impl Unnamed {
    /// Appends to `out` what the server is to get in place of `bytes`.
    pub(super) fn send(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        self.requests.feed(bytes, |_| true, |request| self.book.send(&request, out));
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
                write(out, b'C', &[b"S\0"]);
            }
            (b'B', portal) => match self.statements.get(request.string(1)) {
                Some(Statement { sql, parameter_types, columns }) => {
                    write(out, b'P', &[b"\0", sql, b"\0", parameter_types]);
                    write(out, b'D', &[b"S\0"]);
                    write(out, b'B', &[portal, b"\0\0", request.after_strings(2)]);
                    self.next = Answer::Repeats(columns.clone());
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
        match (reply.tag(), &*answer) {
            // ReadyForQuery
            (b'Z', _) => {
                if let Some(Answer::Copies) = self.due.pop_front() {
                    self.due.pop_front();
                }
            }
            // CopyInResponse
            (b'G', _) => *answer = Answer::Copies,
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
            (b'1' | b't', Answer::Repeats(_)) => return,
            (b'T' | b'n', Answer::Repeats(expected)) => {
                if columns(reply.body()) != **expected {
                    let fields = b"SERROR\0VERROR\0C0A000\0M";
                    write(out, b'E', &[fields, COLUMNS_CHANGED.as_bytes(), b"\0\0"]);
                    *answer = Answer::Withheld;
                }
                return;
            }
            // Notices and changed parameters belong to no request.
            (tag, Answer::Withheld) if !matches!(tag, b'A' | b'N' | b'S') => return,
            _ => {}
        }
        out.extend_from_slice(reply.bytes);
    }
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
