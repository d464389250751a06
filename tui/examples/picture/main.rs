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
    let cargo = |action| {
        let mut command = Command::new(env!("CARGO"));
        command.args([action, "--package", "poolscope-cli", "--manifest-path"]);
        command.arg(root.join("Cargo.toml"));
        command
    };
    anyhow::ensure!(cargo("build").status()?.success(), "cannot build poolscope");

    let sockets = tempfile::tempdir()?;
    let mut demo = cargo("run");
    demo.args(["--quiet", "--", "demo"]).env("POOLSCOPE_DIR", sockets.path());
    let mut terminal = terminal::Terminal::run(&demo, 110, 36);
    terminal.wait_for(" DRY ");
    // Long enough for the queue of waiters to show in the chart.
    thread::sleep(Duration::from_secs(4));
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
