//! `poolscope run` under each way of building, on a program that needs only r2d2.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::fs::symlink,
    process::{Command, Stdio},
    thread,
};

use poolscope_test_support::{free_port, wait_for};
use poolscope_woven_tests::{Project, Ran, Watched, marked_line, tools};

pub(crate) const MAIN: &str = include_str!("../../applications/src/bin/forgetful.rs");
pub(crate) const WITH_EXPORTERS: &str = "poolscope run --export prometheus,otlp";
const INSTRUMENTED: &str = "poolscope: instrumented r2d2 0.8.";

pub(crate) fn project(more: &str) -> Project {
    let project = Project::new(tools!(), &format!("r2d2 = '0.8'\n{more}"), MAIN);
    project.run("cargo generate-lockfile --offline").ends(0);
    // `scripts/toolchains` sets it, as r2d2's newest dependencies need a newer Rust than ours.
    if let Ok(version) = std::env::var("SCHEDULED_THREAD_POOL") {
        project.run(&format!("cargo update scheduled-thread-pool --precise {version}")).ends(0);
        project.run("cargo fetch").ends(0);
    }
    project
}

pub(crate) fn blame() -> String {
    format!("--> src/main.rs:{}\n", marked_line(MAIN, "blamed").unwrap())
}

/// With a test and a doctest, which both run the program's `main`.
pub(crate) fn project_with_doctest() -> Project {
    let project = project("");
    let library = "//! ```\n//! shop::main();\n//! ```\n#[path = \"main.rs\"] mod program;\npub use program::main;";
    project.write("src/lib.rs", &format!("{library}\n#[test] fn leaks() {{ main() }}"));
    project
}

/// With r2d2 as a path dependency, in `r2d2/`.
fn project_with_a_copy() -> Project {
    let project = project("");
    project.run("cargo vendor --locked copies").ends(0);
    fs::rename(project.path("copies/r2d2"), project.path("r2d2")).unwrap();
    let manifest =
        project.read("Cargo.toml").replace("[workspace]", "[workspace]\nexclude = ['r2d2']");
    project.write("Cargo.toml", &manifest.replace("'0.8'", "{ path = 'r2d2' }"));
    project
}

#[test]
#[ignore = "builds the recorder"]
fn woven_and_plain_builds_lie_side_by_side_and_nothing_is_edited() {
    let project = project("");
    let files = || ["Cargo.toml", "Cargo.lock", "src/main.rs"].map(|file| project.read(file));
    let (before, plain, woven) =
        (files(), "cargo run", "poolscope run -- cargo run --locked --offline");
    project.run(plain).ends(0).never_says("poolscope");
    project.run(woven).ends(0).says(INSTRUMENTED).says(&blame());
    Ran::of(Command::new(project.path("target/debug/shop")).env_clear().env("POOLSCOPE", "off"))
        .ends(0)
        .never_says("-->");

    project.run(plain).ends(0).never_says("Compiling").never_says("poolscope");
    let program = fs::read(project.path("target/debug/shop")).unwrap();
    assert!(!program.windows(9).any(|bytes| bytes == b"poolscope"));
    project.run(woven).ends(0).never_says("Compiling").says(INSTRUMENTED).says(&blame());
    assert_eq!(files(), before);
}

#[test]
#[ignore = "builds the recorder"]
fn a_stripped_release_build_for_a_named_target_still_has_the_line_and_its_settings() {
    let project = project("[profile.release]\nstrip = true\nlto = 'thin'\npanic = 'abort'");
    let version = project.run("rustc -vV").said;
    let host = version.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
    project.write("poolscope.toml", "thresholds.hold = '1ms'");
    project.run(&format!("poolscope run cargo build --release --target {host}")).ends(0);
    project
        .run(&format!("env target/{host}/release/shop"))
        .ends(0)
        .says(&blame())
        .says("threshold of 1ms");
}

#[test]
#[ignore = "builds the recorder"]
fn in_a_release_build_an_inlined_function_has_its_whole_name() {
    for debug in ["false", "'line-tables-only'"] {
        let project = project(&format!("[profile.release]\ndebug = {debug}"));
        let main =
            MAIN.replace("pub fn main()", "fn main() { leak() } #[inline(always)] fn leak()");
        project.write("src/main.rs", &main);
        project.run("poolscope run cargo run --release").ends(0).says("shop::leak at src/main.rs");
    }
}

#[test]
#[ignore = "builds the recorder"]
fn a_program_with_too_many_stacks_says_once_that_hazards_go_unseen() {
    let project = project("");
    let (manager, _) = MAIN.split_once("pub fn main()").unwrap();
    let main = "fn branch(pool: &r2d2::Pool<Numbers>, depth: u8) {
        if depth == 0 { return drop(pool.get()); }
        branch(pool, depth - 1);
        branch(pool, depth - 1);
    }
    fn main() { branch(&r2d2::Pool::new(Numbers).unwrap(), 15) }";
    project.write("src/main.rs", &format!("{manager}{main}"));
    let (warning, run) = ("to look for further hazards", "poolscope run cargo run");
    assert_eq!(project.run(run).ends(0).said.matches(warning).count(), 1);
    Ran::of(project.command(run).env("POOLSCOPE_HAZARDS", "off")).ends(0).never_says(warning);
}

#[test]
#[ignore = "builds the recorder"]
fn flags_that_cap_every_crates_lints_do_not_make_a_library_of_the_application() {
    let project = project("");
    project.write(".cargo/config.toml", "build.rustflags = ['--cap-lints', 'warn']");
    project.run("poolscope run cargo run").ends(0).says(&blame());
}

#[test]
#[ignore = "builds the recorder"]
fn check_sees_tests_and_doctests_unless_told_not_to_weave() {
    let project = project_with_doctest();
    project
        .run("poolscope check -- cargo test")
        .ends(1)
        .says(&blame())
        .says("in 2 processes with a pool");
    project.run("poolscope check --no-weave -- cargo test").ends(3).never_says(INSTRUMENTED);
}

#[test]
#[ignore = "builds the recorder"]
fn a_configured_wrapper_is_still_called_and_builds_can_run_at_once() {
    let project = project("");
    project.write_program("tools/wrap", "#!/bin/sh\necho \"$@\" >> \"$0.log\"\nexec \"$@\"");
    project.write(".cargo/config.toml", "include = ['ci.toml']");
    project.write(".cargo/ci.toml", "build.rustc-wrapper = 'tools/wrap'");
    thread::scope(|scope| {
        for line in [
            "poolscope run cargo run --target-dir a",
            "poolscope run poolscope run cargo run --target-dir b",
        ] {
            scope.spawn(|| project.run(line).ends(0).says(&blame()));
        }
    });
    assert_eq!(project.read("tools/wrap.log").matches("--crate-name r2d2 ").count(), 2);
}

#[test]
#[ignore = "builds the recorder"]
fn a_pool_is_woven_from_a_vendor_folder_a_path_and_git() {
    let vendored = project("");
    let source = vendored.run("cargo vendor --locked third-party").ends(0).said;
    let source: Vec<_> =
        source.lines().filter(|line| line.starts_with('[') || line.contains(" = ")).collect();
    vendored.write(".cargo/config.toml", &source.join("\n"));
    vendored.run("poolscope run cargo run").ends(0).says(&blame());

    let local = project_with_a_copy();
    let original = local.read("r2d2/src/lib.rs");
    local.run("poolscope run cargo run --offline").ends(0).says(&blame());
    assert_eq!(local.read("r2d2/src/lib.rs"), original);
    local.write("r2d2/src/lib.rs", &format!("{original}\n"));
    local.run("poolscope run cargo run --offline").ends(0).says("Compiling r2d2").says(&blame());

    for step in ["init", "add .", "-c user.name=test -c user.email=test@localhost commit -m copy"] {
        local.run(&format!("git -C r2d2 {step}")).ends(0);
    }
    let url = format!("file://{}", local.path("r2d2").display()).replace(' ', "%20");
    local.write(
        "Cargo.toml",
        &local.read("Cargo.toml").replace("path = 'r2d2'", &format!("git = '{url}'")),
    );
    local.run("poolscope run cargo run").ends(0).says("(file://").says(&blame());
}

#[test]
#[ignore = "builds the recorder"]
fn a_copy_is_woven_through_a_link_to_the_manifest_and_warned_of_once_it_is_rearranged() {
    let project = project_with_a_copy();
    symlink(".", project.path("link")).unwrap();
    let run = || project.run("poolscope run cargo run --offline --manifest-path link/Cargo.toml");
    run().ends(0).says(INSTRUMENTED).says(&blame());

    fs::rename(project.path("r2d2/src"), project.path("r2d2/lib")).unwrap();
    let manifest = project.read("r2d2/Cargo.toml");
    project.write("r2d2/Cargo.toml", &format!("{manifest}\n[lib]\npath = 'lib/lib.rs'"));
    run().ends(0).says("is not instrumented").says("its own `src` folder");
}

#[test]
#[ignore = "builds the recorder"]
fn a_program_that_is_stripped_afterwards_says_so_once_and_a_misspelt_variable_is_named() {
    let project = project("");
    project.run("poolscope run cargo run").ends(0).never_says("no line tables");
    project.run("strip target/debug/shop").ends(0);
    let ran = project.run("env POOLSCOPE_REPROT=secret target/debug/shop").ends(0);
    assert_eq!(ran.said.matches("do not strip it after the build").count(), 1, "{}", ran.said);
    ran.says("did you mean POOLSCOPE_REPORT?").never_says("secret");
    project.run("env POOLSCOPE_CACHE=a poolscope run true").ends(0).says("POOLSCOPE_CACHE_DIR?");
}

#[test]
fn the_edits_are_shown_as_a_diff_that_applies() {
    let project = project_with_a_copy();
    let diff = project.command("poolscope edits r2d2").output().unwrap().stdout;
    fs::write(project.path("edits.diff"), diff).unwrap();
    project.run("git -C r2d2 apply --unidiff-zero ../edits.diff").ends(0);
    assert!(project.read("r2d2/src/lib.rs").contains("__poolscope.acquire_blocking"));
    project.run("poolscope edits rd2d").ends(1).says("`rd2d` is not among those edited: r2d2");
}

#[test]
#[ignore = "builds the recorder"]
fn a_version_that_does_not_fit_is_compiled_as_it_is_and_fails_a_check() {
    let project = project_with_a_copy();
    let original = project.read("r2d2/src/lib.rs");
    for (from, to, reason) in [
        (
            "put_back",
            "give_back",
            "src/lib.rs has no call of `manager.has_broken` in `Pool::put_back`",
        ),
        ("shared", "common", "does not compile with the edits: lib.rs:"),
    ] {
        project.write("r2d2/src/lib.rs", &original.replace(from, to));
        for _compiled_then_fresh in 0..2 {
            let ran = project.run("poolscope run cargo run --offline").ends(0);
            ran.says("is not instrumented").says(reason).never_says("-->");
        }
        project
            .run("poolscope check cargo run --offline")
            .ends(3)
            .says("the pools of r2d2 0.8.")
            .says("--allow-unseen");
    }
}

#[test]
#[ignore = "builds the recorder"]
fn a_recorder_that_cannot_be_built_is_said_so_and_tried_again() {
    let project = project("");
    project.write_program("tools/rustc", "#!/bin/sh\ncase $* in *poolscope_woven*) echo 'error: no room' >&2; exit 1; esac\nexec rustc \"$@\"");
    let mut first = project.command("poolscope run cargo run");
    first
        .env("RUSTC", project.path("tools/rustc"))
        .env("POOLSCOPE_CACHE_DIR", project.path("cache"));
    Ran::of(&mut first).ends(0).says("recorder cannot be built").never_says("-->");
    project.run("poolscope run cargo run").ends(0).says(&blame());

    let mut homeless = project.command("poolscope run cargo run");
    Ran::of(homeless.env("POOLSCOPE_CACHE_DIR", "Cargo.toml"))
        .ends(0)
        .says("no pool is instrumented");
}

#[test]
#[ignore = "builds the recorder"]
fn the_recorders_build_is_announced_when_it_happens_and_at_no_other_time() {
    let project = project("");
    // To a file, where Cargo writes too.
    let log_of = |line: &str| {
        let mut command = project.command(line);
        command.env("POOLSCOPE_CACHE_DIR", project.path("cache"));
        Ran::of(command.stderr(fs::File::create(project.path("log")).unwrap())).ends(0);
        project.read("log")
    };
    assert!(!log_of("poolscope run cargo fetch --offline").contains("poolscope"));
    let first = log_of("poolscope run cargo build");
    let steps =
        ["Compiling r2d2", "compiling the recorder, once", "compiled the recorder in", "Finished"];
    let places = steps.map(|step| first.find(step).unwrap_or_else(|| panic!("{step}: {first}")));
    assert!(places.is_sorted(), "{first}");
    let second = log_of("poolscope run cargo build");
    assert!(second.contains(INSTRUMENTED) && !second.contains("recorder"), "{second}");
}

#[test]
#[ignore = "builds the recorder"]
fn arguments_input_signals_and_the_status_pass_through() {
    let project = project("");
    project.write("input", "all of it");
    let input = fs::File::open(project.path("input")).unwrap();
    Ran::of(project.command("poolscope run -- cargo run -- 42").stdin(input))
        .ends(42)
        .says("read all of it");
    project.write("ends", "kill -TERM $$");
    assert_eq!(project.run("poolscope run sh ends").status, None);
    project.run("poolscope run crago").ends(127).says("cannot run `crago`");
}

#[test]
#[ignore = "builds the recorder"]
fn exporters_are_built_in_and_started_by_the_environment() {
    let project = project("");
    project.run("poolscope run cargo build").ends(0).says("Compiling log");
    let adding = project.run(&format!("{WITH_EXPORTERS} -- cargo build")).ends(0);
    adding.says(INSTRUMENTED).says("Compiling r2d2").never_says("Compiling log");
    let address = format!("127.0.0.1:{}", free_port());
    let mut command = Command::new(project.path("target/debug/shop"));
    let collector = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", collector.local_addr().unwrap());
    command.env("POOLSCOPE_PROMETHEUS", &address).env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint);
    let program = Watched::start(command.arg("0").stdin(Stdio::piped()));
    collector.set_nonblocking(true).unwrap();
    let (mut export, _) = wait_for("an export", || collector.accept().ok());
    let mut start = [0; 9];
    export.set_nonblocking(false).and_then(|()| export.read_exact(&mut start)).unwrap();
    assert_eq!(&start, b"POST /v1/");

    let site = format!("poolscope_site=\"src/main.rs:{}\"", marked_line(MAIN, "blamed").unwrap());
    wait_for("the holder in the metrics", || {
        let (mut stream, mut page) = (TcpStream::connect(&address).ok()?, String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").ok()?;
        stream.read_to_string(&mut page).ok().filter(|_| page.contains(&site))
    });
    drop(program);

    let mut without = project.command("poolscope run cargo run");
    Ran::of(without.env("POOLSCOPE_PROMETHEUS", address))
        .ends(0)
        .says("needs a build with `--export");
}
