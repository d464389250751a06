//! Reading the processes' findings, and grouping them.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io::{self, BufRead, BufReader},
    path::Path,
};

use poolscope_instrument::model::{Finding, Status};

/// What all processes reported.
#[derive(Debug, Default)]
pub(super) struct Gathered {
    /// In the order of the source.
    pub(super) problems: Vec<Problem>,
    /// How many processes had an instrumented pool.
    pub(super) processes: u64,
    /// Lines that were not findings.
    pub(super) unreadable: u64,
    pub(super) unseen: Vec<Unseen>,
}

/// A pool crate that the command ran, and that could not be instrumented.
#[derive(Debug, serde::Serialize)]
pub(super) struct Unseen {
    /// Its name and version.
    pub(super) package: String,
    pub(super) reason: String,
}

/// All findings of one kind and cause at one line, or for a hazard, at one set of lines.
#[derive(Debug)]
pub(super) struct Problem {
    /// The most telling report, with the count of them all.
    pub(super) finding: Finding,
    pub(super) pools: BTreeSet<String>,
    /// The indices of the processes that reported it.
    pub(super) processes: BTreeSet<u64>,
}

/// Reads `folder`, which has one file for each process.
pub(super) fn read(folder: &Path) -> io::Result<Gathered> {
    let files = fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path()));
    let files: BTreeSet<_> = files.collect::<io::Result<_>>()?;
    let mut gathered = Gathered::default();
    let mut problems = BTreeMap::new();
    for file in files.iter().filter(|file| file.extension().is_some_and(|end| end == "jsonl")) {
        for finding in read_process(file, &mut gathered.unreadable)? {
            let key = (
                finding.site.clone(),
                finding.kind,
                finding.cause,
                finding.evidence.hazard_lines(finding.kind),
            );
            let problem = problems.entry(key).or_insert_with(|| {
                let mut first = finding.clone();
                first.count = 0;
                Problem { finding: first, pools: BTreeSet::new(), processes: BTreeSet::new() }
            });
            problem.pools.insert(finding.pool.clone());
            problem.processes.insert(gathered.processes);
            let count = problem.finding.count.saturating_add(finding.count);
            merge(&mut problem.finding, finding, count);
        }
        gathered.processes += 1;
    }
    #[cfg(unix)]
    for file in &files {
        if file.extension().is_some_and(|end| end == poolscope_weaver::command::UNSEEN_EXTENSION) {
            let package = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            gathered.unseen.push(Unseen { package, reason: fs::read_to_string(file)? });
        }
    }
    gathered.problems = problems.into_values().collect();
    Ok(gathered)
}

/// One finding for each id.
fn read_process(file: &Path, unreadable: &mut u64) -> io::Result<impl Iterator<Item = Finding>> {
    let mut by_id = BTreeMap::new();
    for line in BufReader::new(File::open(file)?).split(b'\n') {
        let line = line?;
        let Ok(report) = serde_json::from_slice::<Finding>(&line) else {
            *unreadable += u64::from(!line.trim_ascii().is_empty());
            continue;
        };
        let kept =
            by_id.entry((report.pid, report.id, report.kind)).or_insert_with(|| report.clone());
        let count = kept.count.max(report.count).max(1);
        merge(kept, report, count);
    }
    Ok(by_id.into_values())
}

/// Keeps the graver report, or the later of two alike. A closing report says the least, and one that
/// caught its holder running says less than one that has the line at which it waits.
fn merge(kept: &mut Finding, other: Finding, count: u64) {
    let weight = |report: &Finding| {
        (report.severity, report.status != Status::Ended, !report.evidence.parked.is_empty())
    };
    if weight(&other) >= weight(kept) {
        *kept = other;
    }
    kept.count = count;
}

#[cfg(test)]
mod tests {
    use poolscope_instrument::model::{Kind, Severity};
    use serde_json::json;

    use super::*;

    fn report(id: u64, line: u32, status: &str, count: u64) -> String {
        let severity = if status == "ended" { "info" } else { "warning" };
        let finding = json!({
            "version": 1, "kind": "long-hold", "severity": severity, "pool": "orders",
            "message": status, "advice": "", "site": {"file": "a.rs", "line": line}, "stack": [],
            "id": id, "status": status, "count": count,
        });
        format!("{finding}\n")
    }

    #[test]
    fn reports_with_one_id_count_once_and_processes_add_up() {
        let folder = tempfile::tempdir().unwrap();
        let first =
            [report(1, 7, "new", 1), report(1, 7, "repeated", 40), report(1, 7, "ended", 41)];
        fs::write(folder.path().join("1.jsonl"), first.concat()).unwrap();
        let second = [report(1, 9, "new", 1), report(2, 7, "new", 2), "{\"vers".into()];
        fs::write(folder.path().join("2.jsonl"), second.concat()).unwrap();
        fs::write(folder.path().join("3.jsonl"), "").unwrap();

        let gathered = read(folder.path()).unwrap();
        assert_eq!((gathered.processes, gathered.unreadable), (3, 1));
        let [both, one] = &gathered.problems[..] else { panic!("{gathered:#?}") };
        assert_eq!((both.finding.kind, both.finding.severity), (Kind::LongHold, Severity::Warning));
        assert_eq!((both.finding.site.line, both.finding.count, both.processes.len()), (7, 43, 2));
        assert_eq!((one.finding.site.line, one.finding.count, one.processes.len()), (9, 1, 1));
    }

    #[test]
    fn a_later_report_that_caught_the_holder_running_does_not_hide_where_it_was_parked() {
        let mut parked: serde_json::Value = serde_json::from_str(&report(1, 7, "new", 1)).unwrap();
        parked["evidence"] = json!({
            "parked": [{"site": {"file": "a.rs", "line": 8}, "on": "a timer", "stack": []}],
        });
        let folder = tempfile::tempdir().unwrap();
        let reports = format!("{parked}\n{}", report(1, 7, "repeated", 2));
        fs::write(folder.path().join("1.jsonl"), reports).unwrap();

        let finding = &read(folder.path()).unwrap().problems[0].finding;
        let lines: Vec<_> = finding.evidence.parked.iter().map(|it| it.site.line).collect();
        assert_eq!((lines, finding.count), (vec![8], 2));
    }
}
