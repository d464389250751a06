//! `poolscope snapshot`.

use std::io::{self, BufWriter, Write};

use super::plain_text::write_snapshot;
use crate::{
    attach::{self, Attach, Stream},
    format::safe_json,
};

pub(crate) fn print_json(attach: &Attach) -> anyhow::Result<()> {
    let line = Stream::open(attach.endpoint()?).first()?;
    attach::parse(&line)?;
    // The line itself, so that fields from a later version are kept.
    Ok(writeln!(io::stdout(), "{}", safe_json(line.trim_end()))?)
}

pub(crate) fn print_text(attach: &Attach) -> anyhow::Result<()> {
    let snapshot = attach::parse(&Stream::open(attach.endpoint()?).first()?)?;
    let mut out = BufWriter::new(io::stdout().lock());
    write_snapshot(&mut out, &snapshot)?;
    Ok(out.flush()?)
}
