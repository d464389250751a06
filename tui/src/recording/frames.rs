//! Unpacking a recording's Zstandard frames, of which any may be cut off or damaged.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom},
};

use zstd::stream::read::Decoder;

pub(super) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The line that stands for the rest of a damaged frame.
pub(super) const LOST: &[u8] = b"\n-- lost --\n";

pub(super) struct Frames {
    /// `None` at the end of the file.
    frame: Option<Decoder<'static, BufReader<File>>>,
    frame_start: u64,
    pending: &'static [u8],
}

impl Frames {
    pub(super) fn new(file: File) -> io::Result<Self> {
        let mut frames = Self { frame: None, frame_start: 0, pending: &[] };
        frames.find_frame(BufReader::new(file))?;
        Ok(frames)
    }

    fn find_frame(&mut self, mut file: BufReader<File>) -> io::Result<()> {
        let mut last = [0; MAGIC.len()];
        while last != MAGIC {
            let Some(&byte) = file.fill_buf()?.first() else { return Ok(()) };
            file.consume(1);
            last = [last[1], last[2], last[3], byte];
        }
        self.frame_start = file.seek(SeekFrom::Current(-(MAGIC.len() as i64)))?;
        self.frame = Some(Decoder::with_buffer(file)?.single_frame());
        Ok(())
    }
}

impl Read for Frames {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.pending.is_empty() && !buffer.is_empty() {
            let Some(mut frame) = self.frame.take() else { break };
            match frame.read(buffer) {
                Ok(0) => self.find_frame(frame.finish())?,
                Ok(length) => {
                    self.frame = Some(frame);
                    return Ok(length);
                }
                Err(error) if error.raw_os_error().is_some() => return Err(error),
                Err(error) => {
                    let mut file = frame.finish();
                    file.seek(SeekFrom::Start(self.frame_start + 1))?;
                    self.find_frame(file)?;
                    // A recorder that was killed leaves its last frame open, with every record whole.
                    if error.kind() != ErrorKind::UnexpectedEof || self.frame.is_some() {
                        self.pending = LOST;
                    }
                }
            }
        }
        self.pending.read(buffer)
    }
}
