//! Turning a file as it was saved into UTF-8 that can be read at any offset.

use std::{
    fs::File,
    io::{self, Read, Seek},
};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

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
            decoded(&self.start[..]).read_to_end(&mut text)?;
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
        let mut file = if !self.is_utf16() && self.file.metadata()?.is_file() {
            self.file
        } else {
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut decoded(self.start.chain(&self.file)), &mut copy)?;
            copy
        };
        file.rewind()?;
        Ok(file)
    }

    /// Windows PowerShell's `>` writes it.
    fn is_utf16(&self) -> bool {
        Encoding::for_bom(&self.start).is_some_and(|(encoding, _)| encoding != encoding_rs::UTF_8)
    }
}

/// As UTF-8, by its byte-order mark.
fn decoded(saved: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).build(saved)
}
