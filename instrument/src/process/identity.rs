//! What this process is called, and when it began to record.

use std::{env, fs, sync::LazyLock, time::SystemTime};

use super::per_process::PerProcess;
use crate::clock::{millis, wall_ms};

/// The executable's file name.
pub(crate) fn program() -> &'static str {
    static NAME: LazyLock<String> = LazyLock::new(|| {
        let path = env::current_exe().unwrap_or_default();
        path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    });
    &NAME
}

/// Whether it is a build script, or the compiler running a procedural macro.
pub(crate) fn is_part_of_a_build() -> bool {
    const COMPILERS: [&str; 5] =
        ["clippy-driver", "dylint-driver", "rust-analyzer-proc-macro-srv", "rustc", "rustdoc"];
    // Cargo sets that variable for build scripts alone.
    static IS_SO: LazyLock<bool> = LazyLock::new(|| {
        COMPILERS.contains(&program()) || env::var_os("CARGO_CFG_TARGET_OS").is_some()
    });
    *IS_SO
}

/// The time of the first call, in milliseconds since the Unix epoch.
pub(crate) fn started_ms() -> u64 {
    static STARTED: PerProcess<u64> = PerProcess::new();
    *STARTED.get_or_init(wall_ms)
}

/// The executable's time and size, as they were at the first call.
fn as_started() -> Option<(SystemTime, u64)> {
    static FOUND: PerProcess<Option<(SystemTime, u64)>> = PerProcess::new();
    *FOUND.get_or_init(as_it_is)
}

fn as_it_is() -> Option<(SystemTime, u64)> {
    let file = env::current_exe().and_then(fs::metadata).ok()?;
    Some((file.modified().ok()?, file.len()))
}

/// When the executable was written. It is first read at the start, as a rebuild may replace the file.
pub(crate) fn built_ms() -> Option<u64> {
    // Reproducible builds date their files to the start of the epoch.
    let since_epoch = as_started()?.0.duration_since(SystemTime::UNIX_EPOCH).ok();
    since_epoch.filter(|it| it.as_secs() > 1).map(millis)
}

/// Whether the file at the executable's path is no longer the one that was there at the start.
pub(crate) fn is_rebuilt() -> bool {
    as_started() != as_it_is()
}
