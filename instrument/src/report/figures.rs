//! The figures that a process leaves behind for the page of `poolscope check --html`.

use std::{fs, sync::mpsc, time::Duration};

use super::file;
use crate::{
    process,
    settings::environment,
    watchdog::{retired, snapshot},
};

const PATIENCE: Duration = Duration::from_secs(10);

/// A file of this name in the check's folder asks for them.
pub const FIGURES_WANTED: &str = "figures-wanted";
/// Of the file that has a process's last snapshot.
pub const FIGURES_EXTENSION: &str = "figures";

fn are_wanted() -> bool {
    environment::get().check_dir.as_ref().is_some_and(|folder| folder.join(FIGURES_WANTED).exists())
}

/// A test drops its pools before its process ends.
pub(crate) fn keep_dropped_pools() {
    if are_wanted() {
        retired::keep();
    }
}

pub(crate) fn leave_figures() {
    let Some(findings) = file::check_file().filter(|_| are_wanted()) else { return };
    let (done, is_done) = mpsc::channel();
    // Not on this thread, which may be exiting under a lock that a snapshot needs.
    let _ = process::spawn("poolscope-exit", move || {
        let mut last = snapshot();
        last.pools.extend(retired::take_in_full().pools);
        if let Ok(json) = serde_json::to_vec(&last) {
            let _ = fs::write(findings.with_extension(FIGURES_EXTENSION), json);
        }
        let _ = done.send(());
    });
    let _ = is_done.recv_timeout(PATIENCE);
}
