//! Cutting a stream of bytes into the protocol's messages: a tag, a length and a body.

const HEADER: usize = 5;

/// The most room that a buffer keeps after a large message.
pub(super) const ROOM_KEPT: usize = 16 * 1024;

/// Holds the start of a message whose end has not come yet.
#[derive(Default)]
pub(super) struct Frames {
    partial: Vec<u8>,
    /// What remains of a message that nobody wants.
    to_skip: usize,
}

pub(super) struct Message<'a> {
    /// With its header.
    pub(super) bytes: &'a [u8],
}

pub(super) enum Piece<'a> {
    Wanted(Message<'a>),
    /// All or part of another message.
    Other(&'a [u8]),
}

impl<'a> Message<'a> {
    pub(super) fn tag(&self) -> u8 {
        self.bytes[0]
    }

    pub(super) fn body(&self) -> &'a [u8] {
        &self.bytes[HEADER..]
    }

    /// What follows the first `count` strings of the body.
    pub(super) fn after_strings(&self, count: usize) -> &'a [u8] {
        self.body().splitn(count + 1, |byte| *byte == 0).nth(count).unwrap_or_default()
    }

    /// The body's string at this place, among those that it starts with.
    pub(super) fn string(&self, place: usize) -> &'a [u8] {
        self.body().split(|byte| *byte == 0).nth(place).unwrap_or_default()
    }
}

impl Frames {
    /// Calls `each` with every wanted message that `bytes` completes.
    pub(super) fn feed(
        &mut self,
        bytes: &[u8],
        is_wanted: impl Fn(u8) -> bool,
        mut each: impl FnMut(Message<'_>),
    ) {
        self.split(bytes, is_wanted, |piece| {
            if let Piece::Wanted(message) = piece {
                each(message);
            }
        });
    }

    /// As [`Self::feed`], and also gives the bytes of the other messages as they come.
    pub(super) fn split(
        &mut self,
        mut bytes: &[u8],
        is_wanted: impl Fn(u8) -> bool,
        mut each: impl FnMut(Piece<'_>),
    ) {
        while !bytes.is_empty() {
            let count = if self.to_skip > 0 {
                let count = self.to_skip.min(bytes.len());
                self.to_skip -= count;
                each(Piece::Other(&bytes[..count]));
                count
            } else if let Some(whole) = self.whole_message(bytes) {
                each(match is_wanted(whole[0]) {
                    true => Piece::Wanted(Message { bytes: whole }),
                    false => Piece::Other(whole),
                });
                whole.len()
            } else {
                let missing = length(&self.partial).unwrap_or(HEADER) - self.partial.len();
                let count = missing.min(bytes.len());
                self.partial.extend_from_slice(&bytes[..count]);
                match length(&self.partial) {
                    Some(length) if !is_wanted(self.partial[0]) => {
                        self.to_skip = length - self.partial.len();
                        each(Piece::Other(&std::mem::take(&mut self.partial)));
                    }
                    Some(length) if length == self.partial.len() => {
                        each(Piece::Wanted(Message { bytes: &std::mem::take(&mut self.partial) }));
                    }
                    _ => {}
                }
                count
            };
            bytes = &bytes[count..];
        }
    }

    pub(super) fn is_between_messages(&self) -> bool {
        self.partial.is_empty() && self.to_skip == 0
    }

    fn whole_message<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        bytes.get(..length(bytes).filter(|_| self.partial.is_empty())?)
    }
}

/// The messages in `bytes`, which has only whole ones.
pub(super) fn messages(mut bytes: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let length = length(bytes)?;
        Some(Message { bytes: bytes.split_off(..length)? })
    })
}

/// The whole length of the message that `bytes` starts with, once its header is there.
fn length(bytes: &[u8]) -> Option<usize> {
    let [_, length @ ..] = *bytes.first_chunk::<HEADER>()?;
    Some((u32::from_be_bytes(length) as usize).saturating_add(1).max(HEADER))
}

/// Appends a message whose body is made of `parts`.
pub(super) fn write(out: &mut Vec<u8>, tag: u8, parts: &[&[u8]]) {
    let length = HEADER - 1 + parts.iter().map(|part| part.len()).sum::<usize>();
    out.push(tag);
    out.extend((length as u32).to_be_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// Appends a simple query.
pub(super) fn write_query(out: &mut Vec<u8>, sql: &str) {
    write(out, b'Q', &[sql.as_bytes(), b"\0"]);
}

#[cfg(test)]
mod tests {
    use super::{Frames, Piece, write_query};

    #[test]
    fn messages_are_the_same_wherever_the_stream_is_cut() {
        let mut stream = Vec::new();
        write_query(&mut stream, "first");
        stream.extend(b"D\0\0\0\x0aQ\0\0\0\x04!S\0\0\0\x04");
        write_query(&mut stream, "");
        for size in 1..=stream.len() {
            let (mut frames, mut seen) = (Frames::default(), Vec::new());
            let mut passed = Vec::<u8>::new();
            for chunk in stream.chunks(size) {
                let each = |piece: Piece<'_>| match piece {
                    Piece::Wanted(message) => {
                        seen.push((message.tag(), message.string(0).len()));
                        passed.extend(message.bytes);
                    }
                    Piece::Other(bytes) => passed.extend(bytes),
                };
                frames.split(chunk, |tag| tag != b'D', each);
            }
            assert_eq!(passed, stream, "in pieces of {size}");
            assert_eq!(seen, [(b'Q', 5), (b'S', 0), (b'Q', 0)], "in pieces of {size}");
        }
    }
}
