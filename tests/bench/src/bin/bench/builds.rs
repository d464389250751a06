//! What a user waits for: installing the command, the first build under it, and each later one.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Instant,
};

use anyhow::{Context, Result, ensure};

use crate::measure::{heading, median};

const PAIRS: usize = 11;
/// The unit of the times in `/proc`, on every architecture.
const TICKS_A_SECOND: f64 = 100.0;

pub(crate) fn checkout() -> &'static Path {
    concat!(env!("CARGO_MANIFEST_DIR"), "/../..").as_ref()
}

/// `scripts/benchmark` has built it, beside this program's own folder.
pub(crate) fn poolscope() -> Result<PathBuf> {
    let program = std::path::absolute(std::env::args_os().next().context("this program's path")?)?;
    Ok(program.parent().context("a folder")?.with_file_name("release").join("poolscope"))
}

/// In seconds.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    processor: f64,
    clock: f64,
}

pub(crate) fn cost(command: &mut Command) -> Result<Cost> {
    let (before, start) = (childrens_seconds()?, Instant::now());
    let ran = command.env_remove("POOLSCOPE").output()?;
    ensure!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    Ok(Cost { processor: childrens_seconds()? - before, clock: start.elapsed().as_secs_f64() })
}

fn childrens_seconds() -> Result<f64> {
    let stat = fs::read_to_string("/proc/self/stat")?;
    let after_name = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    let ticks = after_name.skip(13).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok(ticks / TICKS_A_SECOND)
}

/// Each pair is woven, and then plain.
fn print_row(work: &str, pairs: &[[Cost; 2]]) {
    let cells = |of: fn(&Cost) -> f64| {
        let [woven, plain] =
            [0, 1].map(|side| median(pairs.iter().map(|it| of(&it[side])).collect()));
        let ratio = median(pairs.iter().map(|[woven, plain]| of(woven) / of(plain)).collect());
        let digits = if plain < 10.0 { 2 } else { 0 };
        format!("{woven:.digits$} s, {ratio:.2}x")
    };
    println!("| {work} | {} | {} |", cells(|it| it.processor), cells(|it| it.clock));
}

/// The tutorial's shop, in a folder and with a cache of its own.
pub(crate) fn of_a_service() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (shop, poolscope) = (folder.path(), poolscope()?);
    let files = ["Cargo.toml", "Cargo.lock", "src", "tests"];
    cost(
        Command::new("cp")
            .arg("-R")
            .args(files)
            .arg(shop)
            .current_dir(checkout().join("examples/shop")),
    )?;
    cost(Command::new("cargo").args(["fetch", "--locked"]).current_dir(shop))?;
    let pair = |words: &[&str]| -> Result<[Cost; 2]> {
        let (mut woven, mut plain) = (Command::new(&poolscope), Command::new("cargo"));
        woven.args(["run", "cargo"]).env("POOLSCOPE_CACHE_DIR", shop.join("cache"));
        let run = |command: &mut Command, target| {
            command.args(words).current_dir(shop).env_remove("CARGO_INCREMENTAL");
            cost(command.env("CARGO_TARGET_DIR", target))
        };
        Ok([run(&mut woven, "woven")?, run(&mut plain, "plain")?])
    };
    let pairs = |words, before: &dyn Fn(usize) -> std::io::Result<()>| -> Result<Vec<_>> {
        (0..PAIRS).map(|turn| before(turn).map_err(Into::into).and_then(|()| pair(words))).collect()
    };
    let handlers = shop.join("src/orders.rs");
    let source = fs::read_to_string(&handlers)?;
    let edit = |turn| fs::write(&handlers, source.replace("\"order ", &format!("\"order {turn}")));

    heading("A debug build under `poolscope run`, to the plain one");
    println!("| work | processor time | time on the clock |\n| --- | --- | --- |");
    print_row("the first build", &[pair(&["build"])?]);
    print_row("a build after one edit", &pairs(&["build"], &edit)?);
    print_row("a build with nothing to do", &pairs(&["build"], &|_| Ok(()))?);
    fs::write(&handlers, &source)?;
    let test = ["test", "--test", "orders"];
    pair(&test)?;
    print_row("running its test, which has two findings", &pairs(&test, &|_| Ok(()))?);
    Ok(())
}

pub(crate) fn install() -> Result<()> {
    heading("`cargo install`");
    println!("| profile | processor time | time on the clock | size |\n|{}", " --- |".repeat(4));
    for profile in ["release", "optimised"] {
        let root = tempfile::tempdir()?;
        let mut cargo = Command::new("cargo");
        cargo.args(["install", "--locked", "--path", "tui", "--profile", profile, "--root"]);
        cargo.arg(root.path()).env("CARGO_TARGET_DIR", root.path().join("target"));
        let Cost { processor, clock } = cost(cargo.current_dir(checkout()))?;
        let megabytes = fs::metadata(root.path().join("bin/poolscope"))?.len() as f64 / 1e6;
        println!("| {profile} | {processor:.0} s | {clock:.0} s | {megabytes:.1} MB |");
    }
    Ok(())
}

/// The sections that are programs of their own, as each needs another profile.
pub(crate) fn run_cargo(words: &str) -> Result<()> {
    let status = Command::new("cargo").args(words.split(' ')).current_dir(checkout()).status()?;
    ensure!(status.success(), "`cargo {words}` failed");
    Ok(())
}
