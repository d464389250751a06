//! The commands that print text and end.

#[cfg(unix)]
pub(crate) mod cache;
#[cfg(unix)]
pub(crate) mod edits;
pub(crate) mod explain;
pub(crate) mod list;
mod plain_text;
pub(crate) mod record;
pub(crate) mod replay;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod snapshot;
