//! Regenerates `docs/dashboard.svg` from the real demo in a pseudo-terminal.
//!
//! `cargo run -p poolscope-cli --example picture`

#[cfg(unix)]
mod svg;
#[cfg(unix)]
#[path = "../../tests/it/terminal.rs"]
mod terminal;

#[cfg(unix)]
fn main() -> anyhow::Result<()> {
    use std::{env, fs, path::Path, process::Command, thread, time::Duration};

    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").canonicalize()?;
    // Cargo builds no binary for an example. Naming both keeps the dependencies as they were built.
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--package", "poolscope-cli", "--bins", "--examples"]).current_dir(&root);
    build.args((!cfg!(debug_assertions)).then_some("--release"));
    anyhow::ensure!(build.status()?.success(), "cannot build poolscope");
    let mut program = env::current_exe()?;
    program.pop();
    program.set_file_name("poolscope");

    let sockets = tempfile::tempdir()?;
    let mut demo = Command::new(program);
    demo.arg("demo").env("POOLSCOPE_DIR", sockets.path());
    let mut terminal = terminal::Terminal::run(&demo, 110, 35);
    terminal.wait_for(" DRY ");
    // Long enough to fill the chart, and for the first waiters to give up.
    thread::sleep(Duration::from_secs(9));
    terminal.wait_for(" DRY ");
    let screen = terminal.settled_screen();
    terminal.press("q");
    terminal.wait_for_clean_exit();

    let file = root.join("docs/dashboard.svg");
    fs::write(&file, svg::render(&screen)?)?;
    println!("{}\nwrote {}", screen.contents(), file.display());
    Ok(())
}

#[cfg(not(unix))]
fn main() -> anyhow::Result<()> {
    anyhow::bail!("the picture needs a Unix pseudo-terminal")
}
