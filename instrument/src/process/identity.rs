//! What this process is called, and when it began to record.

use std::{env, sync::LazyLock};

use super::per_process::PerProcess;
use crate::clock::wall_ms;

/// The executable's file name.
pub(crate) fn program() -> &'static str {
    static NAME: LazyLock<String> = LazyLock::new(|| {
        let path = env::current_exe().unwrap_or_default();
        path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    });
    &NAME
}

/// The time of the first call, in milliseconds since the Unix epoch.
pub(crate) fn started_ms() -> u64 {
    static STARTED: PerProcess<u64> = PerProcess::new();
    *STARTED.get_or_init(wall_ms)
}
