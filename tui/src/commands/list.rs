//! `poolscope list`.

use std::io::{self, Write};

use crate::{attach, messages::tell};

pub(crate) fn print_text() -> io::Result<()> {
    let summaries = attach::survey();
    if summaries.is_empty() {
        tell(attach::none_running());
        return Ok(());
    }
    writeln!(io::stdout(), "{}", attach::table(&summaries).join("\n"))
}

pub(crate) fn print_json() -> io::Result<()> {
    let json = serde_json::to_string(&attach::survey())?;
    writeln!(io::stdout(), "{}", crate::format::safe_json(&json))
}
