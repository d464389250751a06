//! `poolscope.toml`, on a project with an old leak.

use crate::builds::{MAIN, project};

const CHECK: &str = "poolscope check cargo run";
const ACCEPT: &str = "poolscope check --accept cargo run";

#[test]
#[ignore = "builds the recorder"]
fn accepted_findings_survive_edits_and_only_new_ones_fail() {
    let project = project("");
    project.write("poolscope.toml", "# Ours.\n[thresholds]\nhold = 20\n");
    project.run(CHECK).ends(1);
    project.run(ACCEPT).ends(0).says("1 accepted, 0 stale");
    assert!(project.read("poolscope.toml").starts_with("# Ours.\n"));

    project.write("src/main.rs", &format!("\n\n\n{}", MAIN.replace("// blamed", "// moved")));
    project.run(CHECK).ends(0).says("passed: 1 accepted").never_says("stale");
    let leak = MAIN.lines().find(|line| line.ends_with("// blamed")).unwrap();
    project.write("src/main.rs", &MAIN.replace(leak, &format!("{leak}\n{leak}")));
    project.run(CHECK).ends(1).says("1 error, 1 accepted");

    project.write("src/main.rs", &MAIN.replace("std::mem::forget", "drop"));
    project.run(CHECK).ends(0).says("stale: poolscope.toml accepts never-returned at `[&pool]");
    project.run(ACCEPT).ends(0).says("0 accepted, 1 stale");
    assert_eq!(project.read("poolscope.toml"), "# Ours.\n[thresholds]\nhold = 20\n");
}

#[test]
#[ignore = "builds the recorder"]
fn long_lived_lines_and_thresholds_reach_the_program() {
    let project = project("");
    project.write(
        "poolscope.toml",
        "\u{feff}[[long-lived]]\r\nfile = 'src/main.rs'\r\nfunction = 'main'\r\n",
    );
    project.run(CHECK).ends(0).says("no findings");
    project.write(
        "poolscope.toml",
        "thresholds.hold = '1ms'\nlong-lived = [{ file = 'src/gone.rs' }]",
    );
    project
        .run("poolscope run cargo run")
        .ends(0)
        .says("threshold of 1ms")
        .says("calls src/gone.rs long-lived");
}

#[test]
#[ignore = "builds the recorder"]
fn they_are_built_into_the_program_and_the_variables_still_win() {
    let project = project("");
    let build_with = |config: &str| {
        project.write("poolscope.toml", config);
        project.run("poolscope run cargo build").ends(0)
    };
    let run_with =
        |variable: &str| project.run(&format!("env {variable} target/debug/shop")).ends(0);
    build_with("");
    run_with("A=1").says("never-returned").never_says("threshold of");

    build_with("thresholds.hold = '1ms'").says("Compiling shop").never_says("Compiling r2d2");
    run_with("A=1").says("threshold of 1ms");
    run_with("POOLSCOPE_THRESHOLDS=waiting=9s").says("threshold of 1ms");
    run_with("POOLSCOPE_THRESHOLDS='hold=2ms'").says("threshold of 2ms");
    run_with("POOLSCOPE_HOLD_THRESHOLD=1min").never_says("threshold of");
    build_with("thresholds.hold = '1ms'").never_says("Compiling");

    build_with("long-lived = [{ file = 'src/main.rs', function = 'main' }]");
    run_with("A=1").never_says("-->");
    build_with("");
    run_with("A=1").says("never-returned");
}

#[test]
fn a_misspelt_key_is_named_and_nothing_is_run() {
    let project = project("");
    for (text, named) in [
        ("[threshold]", "unknown field `threshold`"),
        ("thresholds.hodl = '5s'", "no threshold \"hodl\""),
        ("thresholds.hold = 'soon'", "hold: "),
        ("[[long-lived]]\nfile = 'a.rs'\nfuntion = 'f'", "unknown field `funtion`"),
        ("[[accepted]]\nkind = 'leak'\nfile = 'a.rs'", "not a kind"),
    ] {
        project.write("poolscope.toml", text);
        for command in ["run", "check"] {
            project
                .run(&format!("poolscope {command} echo started"))
                .ends(2)
                .says("poolscope.toml")
                .says(named)
                .never_says("started");
        }
    }
}

#[test]
fn the_manuals_example_is_read() {
    let manual = include_str!("../../../../docs/settings.md");
    let example = manual.split_once("# poolscope.toml\n").unwrap().1.split_once("```").unwrap().0;
    let project = project("");
    project.write("poolscope.toml", example);
    project.run("poolscope run printenv POOLSCOPE_THRESHOLDS").ends(0).says("hold=5s");
}
