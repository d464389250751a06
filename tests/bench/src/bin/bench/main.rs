//! Runs poolscope beside its peers and prints ratios. `scripts/benchmark` builds and runs it.
//!
//! Each section runs in a process of its own, as recording is switched once for a process.

mod builds;
mod capture;
mod checkouts;
mod clock;
mod contenders;
mod hazards;
mod measure;
mod memory;
mod overload;
mod postgres;
mod sqlx_driver;
mod stacks;
mod statements;
mod tails;
mod woven;

use std::{env, process::Command};

use anyhow::{Context, Result, bail, ensure};

const SECTIONS: [&str; 18] = [
    "builds",
    "install",
    "woven",
    "postgres",
    "hazards",
    "native",
    "on",
    "off",
    "tails",
    "statements",
    "overload",
    "capture",
    "clock",
    "memory",
    "symbols",
    "scaling",
    "dashboard",
    "report",
];

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let mut arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match arguments[..] {
        ["--inside", "builds"] => builds::of_a_service()?,
        ["--inside", "install"] => builds::install()?,
        ["--inside", "symbols"] => {
            builds::run_cargo("run --quiet --profile large --package poolscope-large")?
        }
        ["--inside", bench @ ("dashboard" | "report")] => {
            builds::run_cargo(&format!(
                "bench --quiet --profile release --package poolscope-cli --bench {bench}"
            ))?;
        }
        ["--inside", "clock"] => clock::run(),
        ["--inside", "native"] => checkouts::native(),
        ["--inside", switch @ ("on" | "off")] => checkouts::drop_ins(switch),
        ["--inside", "tails"] => tails::run(),
        ["--inside", "woven"] => woven::run()?,
        ["--inside", "worker"] => woven::serve()?,
        ["--inside", "hazards"] => hazards::run()?,
        ["--inside", "suite"] => hazards::suite()?,
        ["--inside", "capture"] => capture::run(),
        ["--inside", "overload"] => overload::run(),
        ["--inside", "postgres"] => postgres::run()?,
        ["--inside", "select", pool, url] => postgres::select(pool, url)?,
        ["--inside", "statements"] => statements::run()?,
        ["--inside", "memory"] => memory::usual_service(),
        ["--inside", "scaling"] => memory::scaling()?,
        ["--inside", "scale", what, count] => memory::scale(what, count.parse()?)?,
        ["--inside", "profile", pool, tasks] => checkouts::profile(pool, tasks.parse()?)?,
        _ => {
            if arguments.is_empty() {
                arguments.extend(SECTIONS);
            }
            if let Some(unknown) = arguments.iter().find(|name| !SECTIONS.contains(name)) {
                bail!("there is no section {unknown:?}; the sections are {}", SECTIONS.join(", "));
            }
            let sockets = tempfile::tempdir()?;
            for section in arguments {
                let mut command = inside(&[section])?;
                command.env("POOLSCOPE", if section == "off" { "off" } else { "on" });
                ensure!(
                    command.env("POOLSCOPE_DIR", sockets.path()).status()?.success(),
                    "{section} failed"
                );
            }
        }
    }
    Ok(())
}

fn inside(arguments: &[&str]) -> Result<Command> {
    // Not `current_exe`, which names a deleted file once the section `woven` has built this again.
    let mut command = Command::new(env::args_os().next().context("this program's path")?);
    command.arg("--inside").args(arguments);
    Ok(command)
}
