//! A woven program behaves as the plain one does. Each of these programs checks that itself.

use std::{env, fs, path::Path, process::Command};

use poolscope_instrument::model::Kind;
use poolscope_woven_tests::{Project, Ran, Watched, tools};

use crate::{
    applications::start,
    builds::{MAIN, WITH_EXPORTERS, blame, project},
    route,
};

fn passes(scene: &str) -> Watched {
    let mut program = start("harmless", scene);
    assert!(program.wait().success());
    program
}

#[test]
#[ignore = "builds many crates"]
fn a_log_layer_can_spawn_wherever_the_pool_is_used() {
    passes("log layer that spawns");
    passes("log layer that spawns, with a pool outside the runtime");
}

#[test]
#[ignore = "builds many crates"]
fn a_log_layer_that_panics_does_not_reach_the_panic_hook() {
    let said = passes("log layer that panics").stderr();
    assert!(said.contains("log panicked") && said.contains("warning[long-hold]"), "{said}");
}

#[test]
#[ignore = "builds many crates"]
fn no_task_of_ours_is_counted_among_the_runtimes() {
    passes("count of tasks");
}

#[test]
#[ignore = "builds many crates"]
fn a_managers_debug_is_never_called_and_its_error_may_panic_or_never_end() {
    for (scene, shown) in [("error that panics", "panics when"), ("endless error", "again and")] {
        let finding = start("harmless", scene).finding(Kind::ConnectFailing);
        assert!(finding.to_string().contains(shown), "{finding}");
    }
}

#[test]
#[ignore = "builds many crates"]
fn forgotten_guards_of_dropped_pools_cost_little_and_are_still_reported() {
    let mut program = Command::new(route::program("harmless"));
    Ran::of(program.env("DATABASE_URL", "forgotten guards")).ends(0).says("[never-returned]");
}

#[test]
#[ignore = "builds the recorder"]
fn a_library_with_a_pool_can_be_unloaded() {
    let project = project("libc = '0.2'\n[lib]\npath = 'src/lib.rs'\ncrate-type = ['cdylib']");
    project
        .write("src/lib.rs", &format!("{MAIN}\n#[no_mangle] extern \"C\" fn work() {{ main() }}"));
    let host = r#"fn main() { unsafe {
        let library = libc::dlopen(c"target/debug/libshop.so".as_ptr(), libc::RTLD_NOW);
        let work: extern "C" fn() = std::mem::transmute(libc::dlsym(library, c"work".as_ptr()));
        std::thread::spawn(move || work()).join().unwrap();
        assert_eq!(libc::dlclose(library), 0);
        assert!(libc::dlerror().is_null());
        // As the plain library would crash in r2d2's own threads, this asks whether it is still there.
        assert!(!libc::dlopen(c"target/debug/libshop.so".as_ptr(), libc::RTLD_NOW | libc::RTLD_NOLOAD).is_null());
        std::thread::sleep(std::time::Duration::from_millis(300));
    } }"#;
    project.write("src/main.rs", host);
    project.run("poolscope run cargo build").ends(0);
    project.run("env target/debug/shop").ends(0).says("[never-returned]");
}

#[test]
#[ignore = "builds the recorder"]
fn the_pools_of_a_procedural_macro_and_of_a_build_script_are_not_recorded() {
    let manifest = "r2d2 = '0.8'\nmacros = { path = 'macros' }\n[build-dependencies]\nr2d2 = '0.8'";
    let project = Project::new(tools!(), manifest, "");
    let manifest = "package = { name = 'macros', edition = '2021' }\nlib.proc-macro = true\ndependencies.r2d2 = '0.8'";
    let leaks = MAIN.replace("std::env::args().nth(1)", "None::<String>");
    let expands = "#[proc_macro] pub fn leak(it: proc_macro::TokenStream) -> proc_macro::TokenStream { main(); it }";
    project.write("macros/Cargo.toml", manifest);
    project.write("macros/src/lib.rs", &format!("{}{expands}", leaks.replace("pub ", "")));
    project.write("build.rs", &leaks);
    project.write(
        "src/main.rs",
        &format!("{}macros::leak! {{}}", MAIN.replace("std::mem::forget", "drop")),
    );
    project.run("poolscope check cargo run --offline").ends(0).says("no findings in 1 process");
}

#[test]
#[ignore = "builds the recorder"]
fn a_build_that_hides_the_builders_folders_has_none_of_them_and_blames_the_same_line() {
    let project = project("[profile.release]\nlto = true");
    let home = env::home_dir().unwrap();
    let cargo_home = env::var_os("CARGO_HOME").map_or(home.join(".cargo"), Into::into);
    let sysroot = project.run("rustc --print sysroot").said;
    let hidden =
        [(&*cargo_home.join("registry/src"), "deps"), (Path::new(sysroot.trim()), "/rust")];
    let flags =
        hidden.map(|(folder, place)| format!("--remap-path-prefix={}={place}", folder.display()));
    project.write(".cargo/config.toml", &format!("build.rustflags = {flags:?}"));
    project.run(&format!("{WITH_EXPORTERS} cargo run --release")).ends(0).says(&blame());

    let program = fs::read(project.path("target/release/shop")).unwrap();
    let program = String::from_utf8_lossy(&program);
    assert!(program.contains("deps/"));
    for folder in [cargo_home, sysroot.trim().into(), project.path(""), tools!().cache()] {
        let folder = folder.to_str().unwrap().trim_end_matches('/');
        let found =
            program.find(folder).map(|at| program[at..].chars().take(150).collect::<String>());
        assert_eq!(found, None);
    }
}
