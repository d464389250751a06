//! The commands that print text and end.

pub(crate) mod list;
mod plain_text;
pub(crate) mod record;
pub(crate) mod replay;
pub(crate) mod snapshot;
