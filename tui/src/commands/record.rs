//! `poolscope record`.

use std::{
    fs::{self, File, OpenOptions},
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, bail};
use poolscope_instrument::text;

use crate::{
    attach::{self, Attach, Heard, Stream},
    format::{counted, millis},
    interrupt::Interrupt,
    messages::tell,
    recording::{Packing, Writer},
};

/// How soon a signal or the end of `--duration` is noticed.
const TICK: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// The file to write
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// Stop after this long, such as 90s or 10min
    #[arg(long, value_name = "TIME", value_parser = text::parse_duration)]
    duration: Option<Duration>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// Write JSON Lines as they are, and do not compress them with Zstandard
    #[arg(long)]
    plain: bool,
    #[command(flatten)]
    attach: Attach,
}

pub(crate) fn run(options: Options, earlier: Attach) -> anyhow::Result<()> {
    let path = options.file.display();
    let occupied = fs::metadata(&options.file).is_ok_and(|file| file.is_file() && file.len() > 0);
    if occupied && !options.force {
        bail!("{path} exists; choose another name, or replace it with --force");
    }
    let stream = Stream::open(options.attach.or(earlier).endpoint()?);
    let first = attach::parse(&stream.first()?)?;
    let application = format!("{} (pid {})", first.process.name, first.process.pid);

    let interrupt = Interrupt::catch(options.duration)?;
    let cannot_write = || format!("cannot write {path}");
    let packing = if options.plain { Packing::Plain } else { Packing::Zstandard };
    let mut writer = create(&options.file)
        .and_then(|file| Writer::new(file, packing))
        .with_context(cannot_write)?;
    writer.add(first).with_context(cannot_write)?;
    tell(format_args!("recording {application} to {path}; Ctrl-C stops"));

    let kept = || format!("the recording stopped early; {path} holds it up to here");
    while !interrupt.arrived() {
        match stream.next(TICK).with_context(kept)? {
            Heard::Line(line) => {
                attach::parse(&line).and_then(|next| writer.add(next)).with_context(kept)?;
            }
            Heard::Nothing => {}
            Heard::End => {
                tell(format_args!("{application} closed the connection"));
                break;
            }
        }
    }
    writer.end_frame().with_context(kept)?;
    let (records, length) = (counted(writer.records(), "snapshot"), millis(writer.length_ms()));
    tell(format_args!(
        "saved {records} over {length}; see them with `poolscope report {path}` or `poolscope replay {path}`"
    ));
    Ok(())
}

/// Private like the live socket, whose contents it keeps.
fn create(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(path)
}
