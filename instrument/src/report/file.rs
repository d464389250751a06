//! Report files: one finding a line, shared safely between processes.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use crate::{
    clock::wall_ms,
    model::Finding,
    process::{FileLock, Mutex, PerProcess, stderr},
    settings::environment,
    watchdog::recent,
};

static CHECK_FILE: PerProcess<PathBuf> = PerProcess::new();

/// Keeps a descriptor, for a finding about a process that has run out of them.
fn spare() -> &'static Mutex<Option<File>> {
    // A forked child may have closed its parent's, and given that number to another file.
    static SPARE: PerProcess<Mutex<Option<File>>> = PerProcess::new();
    SPARE.get_or_init(Mutex::default)
}

fn keep_spare() {
    *spare().lock() = File::open("/dev/null").ok();
}

/// Tells `poolscope check` that this process has an instrumented pool.
pub(crate) fn announce_process() {
    if environment::get().report.is_some() || environment::get().check_dir.is_some() {
        keep_spare();
    }
    let Some(folder) = &environment::get().check_dir else { return };
    let path = folder.join(format!("{}-{}.jsonl", std::process::id(), wall_ms()));
    match append(&path, b"") {
        Ok(()) => _ = CHECK_FILE.get_or_init(|| path),
        Err(error) => stderr::warn(&format!("POOLSCOPE_CHECK_DIR: cannot write {path:?}: {error}")),
    }
}

pub(super) fn check_file() -> Option<&'static PathBuf> {
    CHECK_FILE.get()
}

pub(super) struct ReportFiles(Vec<ReportFile>);

struct ReportFile {
    variable: &'static str,
    path: &'static Path,
    has_warned: bool,
}

impl ReportFiles {
    pub(super) fn open() -> Self {
        let named = [
            ("POOLSCOPE_REPORT", environment::get().report.as_ref()),
            ("POOLSCOPE_CHECK_DIR", CHECK_FILE.get()),
        ];
        let file = |(variable, path): (_, Option<&'static PathBuf>)| {
            Some(ReportFile { variable, path: path?, has_warned: false })
        };
        Self(named.into_iter().filter_map(file).collect())
    }

    /// A file that fails is tried again for each finding, but warned of once.
    pub(super) fn append(&mut self, finding: &Finding) {
        let Ok(mut line) = serde_json::to_vec(finding) else { return };
        line.push(b'\n');
        for ReportFile { variable, path, has_warned } in &mut self.0 {
            let with_the_spare = |error| {
                drop(spare().lock().take().ok_or(error)?);
                let appended = append(path, &line);
                keep_spare();
                appended
            };
            let Err(error) = append(path, &line).or_else(with_the_spare) else { continue };
            recent::count_dropped(1);
            if !std::mem::replace(has_warned, true) {
                stderr::warn(&format!("{variable}: cannot write {path:?}: {error}"));
            }
        }
    }
}

/// Opens the file each time, so that one which was rotated or removed starts again.
fn append(path: &Path, line: &[u8]) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        // Opening says more about a failure than this does.
        let _ = fs::create_dir_all(folder);
    }
    let mut file = File::options().append(true).create(true).open(path)?;
    if !file.metadata()?.is_file() {
        return file.write_all(line);
    }
    // Where the file system has no locks, one appending write still keeps lines whole.
    let _lock = FileLock::take(&file);
    let length = file.metadata()?.len();
    let separator: &[u8] = if ends_mid_line(path) { b"\n" } else { b"" };
    (&file).write_all(&[separator, line].concat()).inspect_err(|_| {
        // A full disk may have taken half of the line.
        let _ = file.set_len(length);
    })
}

fn ends_mid_line(path: &Path) -> bool {
    let mut last = [b'\n'];
    let _ = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)
    });
    last != [b'\n']
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_another_writer_left_unfinished_does_not_spoil_the_next() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new folder/report.jsonl");
        for text in ["one\n", "tw", "three\n"] {
            append(&path, text.as_bytes()).unwrap();
        }
        assert_eq!(fs::read_to_string(path).unwrap(), "one\ntw\nthree\n");
    }
}
