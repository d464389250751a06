//! Cutting a stream of bytes into the protocol's messages: a tag, a length and a body.

const HEADER: usize = 5;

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

impl<'a> Message<'a> {
    pub(super) fn tag(&self) -> u8 {
        self.bytes[0]
    }

    /// The body's string at this place, among those that it starts with.
    pub(super) fn string(&self, place: usize) -> &'a [u8] {
        self.bytes[HEADER..].split(|byte| *byte == 0).nth(place).unwrap_or_default()
    }
}

impl Frames {
    /// Calls `each` with every wanted message that `bytes` completes.
    pub(super) fn feed(
        &mut self,
        mut bytes: &[u8],
        is_wanted: impl Fn(u8) -> bool,
        mut each: impl FnMut(Message<'_>),
    ) {
        while !bytes.is_empty() {
            let count = if self.to_skip > 0 {
                let count = self.to_skip.min(bytes.len());
                self.to_skip -= count;
                count
            } else if let Some(whole) = self.whole_message(bytes) {
                if is_wanted(whole[0]) {
                    each(Message { bytes: whole });
                }
                whole.len()
            } else {
                let missing = length(&self.partial).unwrap_or(HEADER) - self.partial.len();
                let count = missing.min(bytes.len());
                self.partial.extend_from_slice(&bytes[..count]);
                match length(&self.partial) {
                    Some(length) if !is_wanted(self.partial[0]) => {
                        self.to_skip = length - std::mem::take(&mut self.partial).len();
                    }
                    Some(length) if length == self.partial.len() => {
                        each(Message { bytes: &std::mem::take(&mut self.partial) });
                    }
                    _ => {}
                }
                count
            };
            bytes = &bytes[count..];
        }
    }

    fn whole_message<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        bytes.get(..length(bytes).filter(|_| self.partial.is_empty())?)
    }
}

/// The whole length of the message that `bytes` starts with, once its header is there.
fn length(bytes: &[u8]) -> Option<usize> {
    let [_, length @ ..] = *bytes.first_chunk::<HEADER>()?;
    Some((u32::from_be_bytes(length) as usize).saturating_add(1).max(HEADER))
}

/// Appends a simple query.
pub(super) fn write_query(out: &mut Vec<u8>, sql: &str) {
    out.push(b'Q');
    out.extend(((HEADER + sql.len()) as u32).to_be_bytes());
    out.extend(sql.as_bytes());
    out.push(0);
}

#[cfg(test)]
mod tests {
    use super::{Frames, write_query};

    #[test]
    fn messages_are_the_same_wherever_the_stream_is_cut() {
        let mut stream = Vec::new();
        write_query(&mut stream, "first");
        stream.extend(b"D\0\0\0\x0aQ\0\0\0\x04!S\0\0\0\x04");
        write_query(&mut stream, "");
        for size in 1..=stream.len() {
            let (mut frames, mut seen) = (Frames::default(), Vec::new());
            for piece in stream.chunks(size) {
                frames.feed(
                    piece,
                    |tag| tag != b'D',
                    |it| seen.push((it.tag(), it.string(0).len())),
                );
            }
            assert_eq!(seen, [(b'Q', 5), (b'S', 0), (b'Q', 0)], "in pieces of {size}");
        }
    }
}
