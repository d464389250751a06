//! `poolscope check`.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use rustix::process::Signal;

use crate::application::{LEAKING_CODE, Machine, Ran, in_role, leaking_site, signal};

fn check(options: &[&str], script: &str) -> Ran {
    Machine::new().run(&[&["check"], options, &["--", "sh", "-c", script]].concat())
}

#[test]
fn a_healthy_command_passes() {
    check(&[], &in_role("healthy")).expect(0, &["passed: no findings in 1 process"]);
}

#[test]
fn a_leak_in_several_processes_is_one_error_with_its_source_line() {
    let (leak, healthy) = (in_role("leaks-once"), in_role("healthy"));
    let ran = check(&[], &format!("{leak} & {leak} & {healthy}; wait"));
    let summary = "failed: 1 error in 3 processes";
    let ran = ran.expect(1, &[&leaking_site(), LEAKING_CODE, "2 times, in 2 processes", summary]);
    assert_eq!(ran.out.matches("error[long-hold]").count(), 1);
}

#[test]
fn allow_and_deny_change_what_fails() {
    let leak = in_role("leaks-once");
    check(&["--allow", "timeout,long_hold"], &leak).expect(0, &["warning[long-hold]", "passed"]);
    check(&["--deny", "long-hold", "--allow", "all"], &leak).expect(1, &["error[long-hold]"]);
    check(&["--deny", "leaks"], "echo ran").expect(2, &["not a kind", "never-returned"]);
    assert_eq!(check(&["-D", "timeout", "-A", "timeout"], "echo ran").expect(2, &["both"]).out, "");
}

#[test]
fn seeing_no_pool_is_a_failure_in_every_format() {
    for format in ["text", "json", "github"] {
        check(&["--format", format], "true").expect(3, &["no instrumented pool was seen"]);
    }
}

#[test]
fn the_commands_own_failure_is_passed_on() {
    let script = format!("{}; exit 101", in_role("leaks-once"));
    check(&[], &script).expect(101, &["exited with status 101", "error[long-hold]"]);
    check(&[], "kill -9 $$").expect(137, &["status 137"]);
    Machine::new().run(&["check", "./no-such-command"]).expect(127, &["cannot run"]);
}

#[test]
fn the_command_runs_with_recording_on_and_the_given_threshold() {
    let mut command = Machine::new().poolscope(&["check", "--hold-threshold", "1500ms", "env"]);
    let texts = ["POOLSCOPE=on\n", "POOLSCOPE_HOLD_THRESHOLD=1.5\n"];
    Ran::of(command.env("POOLSCOPE", "off")).expect(3, &texts);
}

#[test]
fn json_is_alone_on_standard_output() {
    let ran = check(&["--format", "json"], &format!("echo chatter; {}", in_role("leaks-once")));
    let report = ran.expect(1, &["chatter"]).json();
    assert_eq!(report["outcome"], "denied");
    let finding = &report["findings"][0];
    assert_eq!((&finding["kind"], &finding["denied"]), (&"long-hold".into(), &true.into()));
    assert_eq!(finding["source_line"], LEAKING_CODE);
}

#[test]
fn a_github_annotation_has_the_path_from_the_repository_root() {
    let machine = Machine::new();
    let arguments = ["check", "--format=github", "sh", "-c", &in_role("leaks-once")];
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let ran = Ran::of(machine.poolscope(&arguments).env("GITHUB_WORKSPACE", root));
    let line = leaking_site().rsplit(':').next().unwrap().to_owned();
    ran.expect(1, &[&format!("\n::error file=tests/it/application.rs,line={line},title=")]);
}

#[test]
fn a_finding_that_cannot_be_read_fails_the_check() {
    let script = r#"printf '{"version":1,"ki' > "$POOLSCOPE_CHECK_DIR/1.jsonl""#;
    check(&[], script).expect(3, &["1 finding could not be read"]);
}

#[test]
fn losing_the_findings_is_not_mistaken_for_a_denied_one() {
    let remove = r#"rmdir "$POOLSCOPE_CHECK_DIR""#;
    check(&[], remove).expect(3, &["cannot read the command's findings"]);
    check(&[], &format!("{remove}; exit 101")).expect(101, &["cannot read"]);
}

#[test]
fn a_hung_command_that_is_terminated_still_gets_its_report() {
    let machine = Machine::new();
    let script = format!("{}; echo hanging >&2; exec sleep 600", in_role("leaks-once"));
    let mut command = machine.poolscope(&["check", "sh", "-c", &script]);
    let mut check = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut messages = BufReader::new(check.stderr.as_mut().unwrap()).lines();
    assert!(messages.any(|line| line.unwrap() == "hanging"));
    signal(check.id(), Signal::TERM);
    Ran::from(check.wait_with_output().unwrap()).expect(143, &["error[long-hold]"]);
}
