//! `poolscope report`: who uses each pool, what happened, how large it should be, and what a fix changed.
//!
//! Snapshots go into a [`Tally`] one at a time, in bounded memory, and that gives a [`Report`].
//! The report is written as JSON, or laid out as an outline that text and HTML both show.

mod charts;
mod compare;
mod demand;
mod html;
mod incidents;
mod model;
mod outline;
mod series;
mod sizing;
mod table;
mod tables;
mod tally;
mod text;
mod usage;

#[cfg(test)]
mod tests;

use std::io::{self, Write};

pub(crate) use self::{model::Report, tally::Tally};
use crate::{format::safe_json, source::Sources};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// To read in a terminal, or to paste into a ticket
    Text,
    /// One object with every figure
    Json,
    /// One page with charts, which needs no network
    Html,
}

impl Report {
    /// Without `sources`, it shows no line of source code.
    pub(crate) fn write(
        &self,
        out: &mut impl Write,
        format: Format,
        sources: Option<Sources>,
    ) -> io::Result<()> {
        match format {
            Format::Text => text::write(out, &outline::of(self, sources)),
            Format::Json => writeln!(out, "{}", safe_json(&serde_json::to_string(self)?)),
            Format::Html => html::write(out, &outline::of(self, sources)),
        }
    }
}
