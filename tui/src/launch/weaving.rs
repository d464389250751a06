//! The choice to weave, and what the user is told of it.

use std::process::Command;

use crate::messages::tell;

#[derive(Debug, clap::Args)]
pub(crate) struct Weaving {
    /// Leave debug information and stripping as the profile has them; blame may then name no line of yours
    #[arg(long)]
    no_line_tables: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Export {
    /// Serves metrics when POOLSCOPE_PROMETHEUS has an address
    Prometheus,
    /// Sends metrics and findings when an OTEL_* variable is set
    Otlp,
}

impl Weaving {
    /// Has each Cargo build beneath `command` woven. If that cannot be, it runs as it is.
    #[cfg(unix)]
    pub(crate) fn prepare(
        &self,
        command: &mut Command,
        exports: &[Export],
        built_in: &[(&str, String)],
    ) {
        use poolscope_weaver::command as weaver;

        let exports = exports.iter().map(|export| match export {
            Export::Prometheus => weaver::Export::Prometheus,
            Export::Otlp => weaver::Export::Otlp,
        });
        let options =
            weaver::Options { exports: exports.collect(), adds_line_tables: !self.no_line_tables };
        if let Err(error) = weaver::prepare(command, options, built_in) {
            tell(format_args!("poolscope: warning: no pool is instrumented: {error}"));
        }
    }

    #[cfg(not(unix))]
    pub(crate) fn prepare(&self, _: &mut Command, _: &[Export], _: &[(&str, String)]) {
        tell(
            "poolscope: warning: only drop-ins are instrumented on this system: weaving needs Linux or macOS",
        );
    }
}
