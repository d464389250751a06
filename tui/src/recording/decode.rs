//! Turning a file as it was saved into UTF-8 that can be read at any offset.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
};

use super::frames::{Frames, MAGIC};

/// Enough to hold the header, however it is encoded.
const START_BYTES: u64 = 4096;
/// Nothing of a compressed block can be read before all of it is there.
const BLOCK_BYTES: u64 = 132 << 10;

/// A file of which only the start has been read.
pub(super) struct Saved {
    file: File,
    start: Vec<u8>,
}

impl Saved {
    pub(super) fn new(mut file: File) -> io::Result<Self> {
        let mut start = Vec::new();
        Read::by_ref(&mut file).take(START_BYTES).read_to_end(&mut start)?;
        if start.starts_with(&MAGIC) {
            Read::by_ref(&mut file).take(BLOCK_BYTES).read_to_end(&mut start)?;
        }
        Ok(Self { file, start })
    }

    pub(super) fn is_gzip(&self) -> bool {
        self.start.starts_with(&[0x1f, 0x8b])
    }

    fn is_packed(&self) -> bool {
        self.start.starts_with(&MAGIC)
    }

    /// Its start as text, without a byte-order mark.
    pub(super) fn start(&self) -> io::Result<String> {
        let mut text = Vec::new();
        if self.is_packed() {
            // It is cut off, so this ends in an error.
            let _ = zstd::Decoder::new(&self.start[..])?.take(START_BYTES).read_to_end(&mut text);
        } else {
            self.transcode(&self.start[..], &mut text)?;
        }
        Ok(String::from_utf8_lossy(&text).trim_start_matches('\u{feff}').to_owned())
    }

    /// Unpacked as it is read.
    pub(super) fn into_stream(self) -> io::Result<Box<dyn Read>> {
        Ok(if self.is_packed() {
            Box::new(Frames::new(self.into_file()?)?)
        } else {
            Box::new(self.into_file()?)
        })
    }

    /// Unpacked into a temporary file.
    pub(super) fn into_utf8(self) -> io::Result<File> {
        if !self.is_packed() {
            return self.into_file();
        }
        let mut copy = tempfile::tempfile()?;
        io::copy(&mut self.into_stream()?, &mut copy)?;
        copy.rewind()?;
        Ok(copy)
    }

    /// The file itself, or a temporary copy if it is a pipe or in UTF-16.
    fn into_file(self) -> io::Result<File> {
        let mut file = if self.utf16_order().is_none() && self.file.metadata()?.is_file() {
            self.file
        } else {
            let mut copy = BufWriter::new(tempfile::tempfile()?);
            self.transcode(BufReader::new(self.start.chain(&self.file)), &mut copy)?;
            copy.into_inner()?
        };
        file.rewind()?;
        Ok(file)
    }

    /// Windows PowerShell's `>` writes UTF-16. Without a mark, the opening brace tells the order.
    fn utf16_order(&self) -> Option<fn([u8; 2]) -> u16> {
        match self.start[..] {
            [0xff, 0xfe, ..] | [b'{', 0, ..] => Some(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, b'{', ..] => Some(u16::from_be_bytes),
            _ => None,
        }
    }

    fn transcode(&self, mut from: impl BufRead, to: &mut impl Write) -> io::Result<()> {
        let Some(unit) = self.utf16_order() else { return io::copy(&mut from, to).map(drop) };
        let mut failure = None;
        let units = std::iter::from_fn(|| {
            let mut pair = [0; 2];
            failure = from.read_exact(&mut pair).err();
            failure.is_none().then(|| unit(pair))
        });
        for character in char::decode_utf16(units) {
            let character = character.unwrap_or(char::REPLACEMENT_CHARACTER);
            to.write_all(character.encode_utf8(&mut [0; 4]).as_bytes())?;
        }
        failure.filter(|error| error.kind() != io::ErrorKind::UnexpectedEof).map_or(Ok(()), Err)
    }
}
