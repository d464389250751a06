//! Findings reach the log, the report file and subscribers, whatever happens to the process.

use std::{env, mem, process::Command, sync::mpsc, thread, time::Duration};

use poolscope_instrument::{
    Threshold, flush,
    model::{Finding, FrameRole, Kind, Phase, Severity, Status},
    recorder::Attempt,
    set_threshold, subscribe,
};
use poolscope_test_support::PATIENCE;

use crate::{
    caller,
    child::{Child, stderr_of},
    pool,
};

const LEAK_LINE: u32 = line!() + 5;

#[inline(never)]
fn leak() {
    let recorder = pool("orders", 1);
    mem::forget(recorder.grant(&caller(&recorder)));
}

fn kinds(findings: &[Finding]) -> Vec<Kind> {
    findings.iter().map(|finding| finding.kind).collect()
}

#[test]
fn a_long_hold_is_raised_while_held_again_later_and_closed_with_its_total() {
    let (findings, received) = mpsc::channel();
    let _subscription = subscribe(move |finding| {
        if finding.pool == "lasting" {
            let _ = findings.send(finding.clone());
        }
    });
    let recorder = pool("lasting", 1);
    recorder.set_hold_threshold(Duration::from_millis(50));
    let held = recorder.grant(&caller(&recorder));
    let next = || received.recv_timeout(PATIENCE).unwrap();
    let (first, again) = (next(), next());
    assert_eq!(
        (first.kind, first.severity, first.status),
        (Kind::LongHold, Severity::Warning, Status::New)
    );
    assert_eq!((again.id, again.status, again.count), (first.id, Status::Repeated, 1));
    drop(held);
    let end = std::iter::repeat_with(next).find(|finding| finding.status == Status::Ended).unwrap();
    assert_eq!((end.id, end.severity), (first.id, Severity::Info));
    assert!(end.evidence.held_ms >= again.evidence.held_ms);
    assert!(end.message.starts_with("the hold ended after"), "{}", end.message);
    let shown = poolscope_instrument::snapshot().findings.into_iter().find(|f| f.id == end.id);
    assert_eq!(shown.unwrap().advice, again.advice);
}

#[test]
fn a_checkouts_threshold_wins_over_the_pools_and_that_over_the_variables() {
    let child = Child::running(|| {
        let hour = Duration::from_secs(3_600);
        let recorders =
            ["by variable", "by pool", "by checkout", "long-lived"].map(|name| pool(name, 1));
        recorders[1..3].iter().for_each(|recorder| recorder.set_hold_threshold(hour));
        let holds = recorders.each_ref().map(|recorder| recorder.grant(&caller(recorder)));
        holds[2].set_hold_threshold(Duration::from_millis(1));
        holds[3].mark_long_lived();
        thread::sleep(Duration::from_millis(600));
    });
    stderr_of(child.command().env("POOLSCOPE_HOLD_THRESHOLD", "0.5"));
    let new = child.findings().into_iter().filter(|finding| finding.status == Status::New);
    let mut pools: Vec<_> = new.map(|finding| finding.pool).collect();
    pools.sort();
    assert_eq!(pools, ["by checkout", "by variable"]);
}

#[test]
fn a_slow_acquire_is_a_warning_if_the_pool_filled_up_after_it_had_begun() {
    for (is_taken, severity) in [("yes", Severity::Warning), ("no", Severity::Info)] {
        let child = Child::running(|| {
            let recorder = pool("orders", 1);
            let checked = recorder.slot(Phase::Validating);
            let waiting = recorder.ask(&caller(&recorder));
            let is_taken = env::var("IS_TAKEN").unwrap() == "yes";
            let held = is_taken.then(|| checked.lend(&caller(&recorder)));
            flush();
            thread::sleep(Duration::from_millis(20));
            drop(held);
            drop(waiting.granted());
        });
        let mut command = child.command();
        stderr_of(
            command.env("IS_TAKEN", is_taken).env("POOLSCOPE_THRESHOLDS", "slow-acquire=10ms"),
        );
        let slow = child.findings().into_iter().find(|it| it.kind == Kind::SlowAcquire);
        assert_eq!(slow.unwrap().severity, severity);
    }
}

#[test]
fn a_leak_is_written_at_exit_and_printed_when_there_is_no_subscriber() {
    let child = Child::running(leak);
    let stderr = stderr_of(&mut child.command());
    let [finding] = &child.findings()[..] else { panic!("{stderr}") };
    assert_eq!(
        (finding.kind, &*finding.site.file, finding.site.line),
        (Kind::NeverReturned, file!(), LEAK_LINE)
    );
    // Line tables alone do not have a function's path.
    let function =
        if cfg!(any(debug_assertions, target_os = "linux")) { "it::reports::leak" } else { "leak" };
    assert_eq!(
        (&*finding.stack[0].function, finding.stack[0].role),
        (function, FrameRole::Application)
    );
    assert!(
        stderr.starts_with("poolscope: warning[never-returned]: a connection was still held"),
        "{stderr}"
    );
    assert!(stderr.contains(&format!("   | {function} at {}:{LEAK_LINE}\n", file!())), "{stderr}");
    assert!(stderr.contains("library frames") && !stderr.contains("instrument/src"), "{stderr}");
}

#[test]
fn a_stripped_program_still_names_the_line() {
    let child = Child::running(leak);
    let stripped = child.folder().join("stripped");
    let strip = env::var_os("STRIP").unwrap_or("strip".into());
    stderr_of(Command::new(strip).arg("-o").arg(&stripped).arg(env::current_exe().unwrap()));
    let stderr = stderr_of(&mut child.command_of(&stripped));
    assert_eq!(child.findings()[0].stack[0].line, LEAK_LINE);
    assert!(
        stderr.contains(&format!("  --> {}:{LEAK_LINE}\n   = pool: orders", file!())),
        "{stderr}"
    );
}

#[test]
fn a_subscriber_gets_structured_events_and_stderr_gets_no_copy() {
    let child = Child::running(|| {
        tracing_subscriber::fmt().with_ansi(false).with_writer(std::io::stderr).init();
        leak();
    });
    let stderr = stderr_of(&mut child.command());
    let fields = format!(r#"kind="never-returned" pool="orders" site="{}:{LEAK_LINE}""#, file!());
    assert!(stderr.contains("WARN poolscope:") && stderr.contains(&fields), "{stderr}");
    assert_eq!(stderr.matches("warning[never-returned]").count(), 1);
}

#[test]
fn a_finding_raised_by_a_fatal_panic_is_still_written() {
    let child = Child::running(|| {
        let recorder = pool("orders", 1);
        let _held = recorder.grant(&caller(&recorder));
        panic!("out of stock");
    });
    assert!(!child.command().output().unwrap().status.success());
    assert_eq!(kinds(&child.findings()), [Kind::DirtyReturn]);
}

#[test]
fn an_ignored_file_or_line_is_long_lived() {
    let child = Child::running(leak);
    for ignored in ["reports.rs".to_owned(), format!("{}:{LEAK_LINE}", file!())] {
        assert_eq!(stderr_of(child.command().env("POOLSCOPE_IGNORE", ignored)), "");
    }
    stderr_of(child.command().env("POOLSCOPE_IGNORE", "reports.rs:1"));
    assert_eq!(kinds(&child.findings()), [Kind::NeverReturned]);
}

#[test]
fn a_storm_of_timeouts_is_a_handful_of_reports_with_the_true_count() {
    let child = Child::running(|| {
        let recorder = pool("orders", 1);
        let _held = recorder.grant(&caller(&recorder));
        let storm =
            || (0..50_000).for_each(|_| drop(recorder.timed_out(recorder.ask(&caller(&recorder)))));
        thread::scope(|scope| drop([(); 2].map(|()| scope.spawn(storm))));
    });
    stderr_of(&mut child.command());
    let timeouts: Vec<_> =
        child.findings().into_iter().filter(|f| f.kind == Kind::Timeout).collect();
    let last_counts: std::collections::HashMap<_, _> =
        timeouts.iter().map(|f| (f.id, f.count)).collect();
    assert_eq!(last_counts.values().sum::<u64>(), 100_000);
    assert!(timeouts.len() <= 10, "{} reports", timeouts.len());
}

#[test]
fn a_snapshot_has_the_true_count_between_reports() {
    let child = Child::running(|| {
        let recorder = pool("orders", 1);
        let _held = recorder.grant(&caller(&recorder));
        for count in 1..=3 {
            drop(recorder.timed_out(recorder.ask(&caller(&recorder))));
            poolscope_test_support::wait_until("the count", || {
                let findings = poolscope_instrument::snapshot().findings;
                let timeouts = findings.iter().filter(|f| f.kind == Kind::Timeout);
                timeouts.map(|f| f.count).sum::<u64>() == count
            });
        }
    });
    stderr_of(&mut child.command());
    let reports = child.findings().into_iter().filter(|f| f.kind == Kind::Timeout);
    assert_eq!(reports.map(|f| f.count).collect::<Vec<_>>(), [1, 3]);
}

#[test]
fn processes_share_one_report_without_torn_lines() {
    let child = Child::running(|| {
        for index in 0..50 {
            let recorder = pool(&format!("pool {index}"), 1);
            recorder.timed_out(recorder.ask(&caller(&recorder)));
        }
    });
    let spawn = |()| child.command().stderr(std::process::Stdio::null()).spawn().unwrap();
    for mut process in [(); 4].map(spawn) {
        assert!(process.wait().unwrap().success());
    }
    assert_eq!(kinds(&child.findings()), [Kind::Timeout; 200]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_or_an_unwritable_path_gives_one_warning() {
    let child = Child::running(|| {
        leak();
        leak();
    });
    for path in ["/dev/full".as_ref(), child.folder()] {
        let stderr = stderr_of(child.command().env("POOLSCOPE_REPORT", path));
        assert_eq!(
            stderr.matches("warning: POOLSCOPE_REPORT: cannot write").count(),
            1,
            "{stderr}"
        );
        assert_eq!(stderr.matches("warning[never-returned]").count(), 2, "{stderr}");
    }
}

#[test]
fn a_subscriber_that_panics_or_flushes_harms_nothing() {
    let child = Child::running(|| {
        mem::forget(subscribe(|_| {
            flush();
            panic!("a faulty subscriber");
        }));
        mem::forget(subscribe(|finding| eprintln!("heard of {}", finding.pool)));
        leak();
    });
    assert!(stderr_of(&mut child.command()).contains("heard of orders"));
}

#[test]
fn application_text_stays_text_and_loses_its_passwords() {
    let child = Child::running(|| {
        let recorder = pool("a\x1b[2J\n\"b\"", 1);
        recorder.connect_failed(&"cannot reach postgres://app:hunter2@db/\x07shop");
        recorder.timed_out(recorder.ask(&caller(&recorder)));
    });
    let stderr = stderr_of(&mut child.command());
    assert!(!stderr.contains(['\x1b', '\x07']) && !stderr.contains("hunter2"), "{stderr}");
    let finding = &child.findings()[0];
    assert_eq!((&*finding.pool, finding.cause), ("a\x1b[2J\n\"b\"", Some(Kind::ConnectFailing)));
    assert_eq!(
        finding.evidence.error.as_deref(),
        Some("cannot reach postgres://app:***@db/\x07shop")
    );
}

#[test]
fn a_pool_whose_callers_always_find_a_connection_raises_no_no_idle() {
    let child = Child::running(|| {
        set_threshold(Threshold::NoIdle, Duration::from_secs(2));
        let recorder = pool("busy", 1);
        for _ in 0..150 {
            let _held = Attempt::new(caller(&recorder)).granted(&recorder);
            thread::sleep(Duration::from_millis(20));
        }
    });
    stderr_of(&mut child.command());
    assert_eq!(kinds(&child.findings()), []);
}

#[test]
fn a_guard_that_another_thread_is_using_at_exit_is_no_warning() {
    let child = Child::running(|| {
        let (orders, (used, is_used)) = (pool("orders", 1), mpsc::channel());
        let guard = orders.grant(&caller(&orders));
        thread::spawn(move || {
            guard.touch(std::panic::Location::caller());
            used.send(()).unwrap();
            loop {
                thread::park();
            }
        });
        is_used.recv().unwrap();
    });
    stderr_of(&mut child.command());
    let findings: Vec<_> = child.findings().iter().map(|it| (it.kind, it.severity)).collect();
    assert_eq!(findings, [(Kind::NeverReturned, Severity::Info)]);
}
