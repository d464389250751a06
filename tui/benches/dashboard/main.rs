//! What the real dashboard costs, on a quiet application and on a very large one.
//!
//! `cargo bench -p poolscope-cli`

#[cfg(target_os = "linux")]
mod application;
#[cfg(target_os = "linux")]
mod measure;
#[cfg(target_os = "linux")]
#[path = "../../tests/it/terminal.rs"]
mod terminal;

#[cfg(target_os = "linux")]
fn main() -> anyhow::Result<()> {
    application::play_if_asked();
    // `cargo test --all-targets` runs this too, without the flag and without optimisation.
    if std::env::args().any(|argument| argument == "--bench") { measure::run() } else { Ok(()) }
}

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("this benchmark reads CPU time from /proc, so it needs Linux");
}
