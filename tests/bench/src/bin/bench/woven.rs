//! This very program, built plain and under `poolscope run`, taking turns at the same work.

use std::{
    array,
    cell::RefCell,
    collections::HashMap,
    env, fs,
    hint::black_box,
    io::{self, BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use poolscope_instrument::recorder::{Dialect, Statements};
use poolscope_test_support::Postgres;
use tokio::{
    runtime::Runtime,
    task::{JoinHandle, yield_now},
};

use crate::{
    builds,
    checkouts::{shapes, tasks, threads},
    contenders::*,
    hazards,
    measure::{Work, heading, interleaved, median},
    stacks::Depth,
    tails::{Round, Tails, of_tasks, of_threads},
};

const POOLS: [&str; 4] = ["deadpool", "bb8", "r2d2", "sqlx"];
/// Where a process's memory happens to lie can move its time by a fifth, so each figure has several.
const PAIRS: usize = 5;

/// A build that does the work which it is sent, a line at a time.
pub(crate) struct Worker(RefCell<Child>);

impl Worker {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        command.args(["--inside", "worker"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        Ok(Self(command.spawn()?.into()))
    }

    fn ask(&self, question: &str) -> Vec<f64> {
        let (mut child, mut answer) = (self.0.borrow_mut(), String::new());
        writeln!(child.stdin.as_ref().unwrap(), "{question}").unwrap();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut answer).unwrap();
        answer.split_whitespace().map(|number| number.parse().unwrap()).collect()
    }

    pub(crate) fn work(&self, name: String) -> Work<'_> {
        Box::new(move |count| Duration::from_nanos(self.ask(&format!("{count} {name}"))[0] as u64))
    }

    fn round(&self, pool: &'static str) -> Round<'_> {
        Box::new(move || self.ask(&format!("tail {pool}")).try_into().unwrap())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.0.get_mut().wait();
    }
}

pub(crate) fn serve() -> Result<()> {
    let runtime = &poolscope_bench::pinned_runtime();
    let (_inside, mut works) = (runtime.enter(), HashMap::new());
    let rounds = [
        of_tasks::<Deadpool>(runtime),
        of_tasks::<Bb8>(runtime),
        of_threads::<R2d2>(),
        of_tasks::<Sqlx>(runtime),
    ];
    for line in io::stdin().lines() {
        let line = line?;
        let (count, name) = line.split_once(' ').context("a count and a work")?;
        if count == "tail" {
            let pool = POOLS.iter().position(|pool| *pool == name).context("a pool")?;
            println!("{}", rounds[pool]().map(|nanos| nanos.to_string()).join(" "));
            continue;
        }
        if !works.contains_key(name) {
            // Or they would add up to `duplicate-pools`.
            works.clear();
            works.insert(name.to_owned(), work(runtime, name)?);
        }
        println!("{}", works[name](count.parse()?).as_nanos());
    }
    Ok(())
}

fn work<'a>(runtime: &'a Runtime, name: &str) -> Result<Work<'a>> {
    let [pool, count, depth] = name.split(' ').collect::<Vec<_>>()[..] else {
        return Ok(match name {
            "select" => hazards::selects(runtime)?,
            "empty" => spawn_and_yield(runtime, |_| tokio::spawn(yield_now())),
            _ => spawn_and_yield(runtime, spawn_of_any_size),
        });
    };
    let (count, depth) =
        (count.parse()?, Depth::BOTH.into_iter().find(|it| it.name() == depth).context("a depth")?);
    Ok(match pool {
        "deadpool" => tasks::<Deadpool>(runtime, count, depth),
        "bb8" => tasks::<Bb8>(runtime, count, depth),
        "r2d2" => threads::<R2d2>(count, depth),
        "sqlx" => tasks::<Sqlx>(runtime, count, depth),
        _ => bail!("there is no pool {pool:?}"),
    })
}

/// Tokio rounds a task up to 128 bytes, so whether ours grows depends on the size of its future.
fn spawn_of_any_size(number: usize) -> JoinHandle<()> {
    fn of<const WORDS: usize>() -> JoinHandle<()> {
        tokio::spawn(async {
            let state = [0u64; WORDS];
            yield_now().await;
            black_box(&state);
        })
    }
    macro_rules! sizes {
        ($($words:literal)+) => { [$(of::<$words>),+] };
    }
    let spawns = sizes!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    spawns[number % spawns.len()]()
}

/// Tasks that yield once and hold nothing, 256 at a time.
fn spawn_and_yield(runtime: &Runtime, spawn: fn(usize) -> JoinHandle<()>) -> Work<'_> {
    Box::new(move |count| {
        let start = Instant::now();
        let spawner = runtime.spawn(async move {
            for _ in 0..count / 256 {
                for task in array::from_fn::<_, 256, _>(spawn) {
                    task.await.unwrap();
                }
            }
        });
        runtime.block_on(spawner).unwrap();
        start.elapsed()
    })
}

/// Copies of this program in `folder`: the woven one, which has both exporters, and then the plain one.
pub(crate) fn build_both(folder: &Path) -> Result<[PathBuf; 2]> {
    let (program, copies) = (env::current_exe()?, ["woven", "plain"].map(|name| folder.join(name)));
    let (mut woven, plain) = (Command::new(builds::poolscope()?), Command::new("cargo"));
    woven.args(["run", "--export=prometheus,otlp", "cargo"]);
    for (mut build, copy) in [woven, plain].into_iter().zip(&copies) {
        build.args("build --profile optimised --package poolscope-bench --bin bench".split(' '));
        builds::cost(build.current_dir(builds::checkout()))?;
        fs::copy(&program, copy)?;
    }
    Ok(copies)
}

pub(crate) fn run() -> Result<()> {
    let copies = tempfile::tempdir()?;
    let programs = build_both(copies.path())?;
    let start =
        || programs.each_ref().map(|program| Worker::start(&mut Command::new(program)).unwrap());
    let ratio = |name: String| {
        let of_a_pair = |_| {
            let times = interleaved(&start().each_ref().map(|worker| worker.work(name.clone())));
            (times[0].ratio_to(&times[1]), times[1].nanos())
        };
        let (ratios, nanos) = (0..PAIRS).map(of_a_pair).unzip();
        format!("{:.2}x ({:.0})", median(ratios), median(nanos))
    };
    heading("Woven pools, to the same pools unwoven, whose ns are in brackets");
    println!("| tasks | stack | {} |\n|{}", POOLS.join(" | "), " --- |".repeat(6));
    for (count, depth) in shapes() {
        let cells = POOLS.map(|pool| ratio(format!("{pool} {count} {}", depth.name())));
        println!("| {count} | {} | {} |", depth.name(), cells.join(" | "));
    }
    heading("Single woven checkouts and returns, with work between them");
    let workers = start();
    let pairs = POOLS.map(|pool| workers.each_ref().map(|worker| worker.round(pool)));
    Tails::of(pairs.as_flattened()).print_pairs();
    println!("\nA task that is spawned and yields: {}", ratio("empty".to_owned()));
    println!("The same over 16 sizes of future: {}", ratio("sized".to_owned()));
    statements()
}

fn statements() -> Result<()> {
    let (server, runtime) =
        (Postgres::start(), tokio::runtime::Builder::new_current_thread().enable_all().build()?);
    let (client, link) =
        runtime.block_on(tokio_postgres::connect(&server.url(), tokio_postgres::NoTls))?;
    runtime.spawn(link);
    let prepared = runtime.block_on(client.prepare("SELECT 1"))?;
    let record = Statements::kept();
    let timed = |once: &dyn Fn(), count| {
        let start = Instant::now();
        (0..count).for_each(|_| once());
        start.elapsed()
    };
    let times = interleaved(&[
        Box::new(|count| {
            timed(&|| drop(record.begin(black_box("SELECT 1"), Dialect::Postgres)), count)
        }),
        Box::new(|count| {
            timed(&|| _ = runtime.block_on(client.query_one(&prepared, &[])).unwrap(), count)
        }),
    ]);
    let share = times[0].ratio_to(&times[1]) * 100.0;
    println!(
        "Keeping a statement: {:.0} ns, {share:.2}% of a prepared `SELECT 1`",
        times[0].nanos()
    );
    Ok(())
}
