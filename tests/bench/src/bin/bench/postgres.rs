//! `SELECT 1` with both exporters, woven and through a drop-in, against the plain program.
//!
//! The sides are two processes that take brief turns, as the machine's speed changes by the second.
//! The one that waits is stopped, so upstream pays for none of poolscope's threads. Many pairs run,
//! so no side keeps a lucky or unlucky placement.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use poolscope_test_support::{Postgres, free_port};
use rustix::process::{Pid, Signal, kill_process};
use tokio_postgres::NoTls;

use crate::{
    measure::{heading, mean_and_margin, median},
    woven::build_both,
};

const TASKS: usize = 16;
const PAIRS: usize = 20;
const TURNS: usize = 40;
const TURN: Duration = Duration::from_millis(40);
/// Opens the connections and loads the symbols.
const WARM_UP_TURNS: usize = 12;
/// How often each exporter is read: far more often than in production.
const EXPORT_INTERVAL: Duration = Duration::from_millis(800);

pub(crate) fn run() -> Result<()> {
    let copies = tempfile::tempdir()?;
    let [woven, plain] = &build_both(copies.path())?;
    heading(
        "`SELECT 1` on PostgreSQL with both exporters, to the plain program's queries a second",
    );
    println!("| pool | plain | woven | drop-in |\n|{}", " --- |".repeat(4));
    let (server, collector) = (Postgres::start(), Collector::start()?);
    for pool in ["deadpool", "sqlx"] {
        let (mut cells, mut plain_rates) = (String::new(), Vec::new());
        for ours in [(&**woven, pool), (plain, &format!("our-{pool}"))] {
            let pairs = (0..PAIRS).map(|_| rates(ours, (plain, pool), &server, &collector));
            let pairs = pairs.collect::<Result<Vec<_>>>()?;
            let ratios: Vec<_> = pairs.iter().map(|[ours, theirs]| ours / theirs).collect();
            let (ratio, margin) = mean_and_margin(&ratios);
            cells += &format!(" {ratio:.3}x ± {margin:.3} |");
            plain_rates.extend(pairs.iter().map(|[_, theirs]| theirs));
        }
        println!("| {pool} | {:.0} |{cells}", median(plain_rates));
    }
    Ok(())
}

/// A program, and the pool that it is to use.
type Contender<'a> = (&'a Path, &'a str);

/// Queries a second: ours while it is scraped and exports, and theirs.
fn rates(
    ours: Contender<'_>,
    theirs: Contender<'_>,
    server: &Postgres,
    collector: &Collector,
) -> Result<[f64; 2]> {
    let address = format!("127.0.0.1:{}", free_port());
    let start = |(program, pool): Contender<'_>| {
        let mut command = Command::new(program);
        command.args(["--inside", "select", pool, &server.url()]).envs([
            ("POOLSCOPE_PROMETHEUS", &address),
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url),
            ("OTEL_METRIC_EXPORT_INTERVAL", &EXPORT_INTERVAL.as_millis().to_string()),
        ]);
        Side::start(&mut command)
    };
    let mut sides = [start(ours)?, start(theirs)?];
    let scrapes = scrape(address);
    let mut take_turns = |turns: usize| {
        let mut rates = [0.0; 2];
        for side in [0, 1, 1, 0].into_iter().cycle().take(turns * 2) {
            rates[side] += sides[side].turn()? / turns as f64;
        }
        anyhow::Ok(rates)
    };
    take_turns(WARM_UP_TURNS)?;
    let seen = || [&scrapes, &collector.requests].map(|count| count.load(Relaxed));
    let (before, rates, after) = (seen(), take_turns(TURNS)?, seen());
    let were_all_busy = before.iter().zip(after).all(|(before, after)| *before < after);
    ensure!(were_all_busy, "scrapes and exports went from {before:?} to {after:?}");
    Ok(rates)
}

/// A process that takes one turn for each line that it reads.
struct Side {
    process: Child,
    output: BufReader<ChildStdout>,
}

impl Side {
    fn start(command: &mut Command) -> Result<Self> {
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        Ok(Self { output: BufReader::new(process.stdout.take().context("no output")?), process })
    }

    fn line(&mut self) -> Result<String> {
        Ok((&mut self.output).lines().next().context("the process ended")??)
    }

    fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.process), signal)?)
    }

    /// Gives its queries a second, and leaves it stopped.
    fn turn(&mut self) -> Result<f64> {
        self.signal(Signal::CONT)?;
        self.process.stdin.as_mut().context("no input")?.write_all(b"\n")?;
        let rate = self.line()?.parse()?;
        self.signal(Signal::STOP)?;
        Ok(rate)
    }
}

impl Drop for Side {
    fn drop(&mut self) {
        let _ = self.signal(Signal::CONT);
        let _ = self.process.wait();
    }
}

pub(crate) fn select(pool: &str, url: &str) -> Result<()> {
    let mut _otlp = None;
    // A woven program starts its own.
    if pool.starts_with("our-") {
        _otlp = Some(poolscope_exporters::otlp::start()?);
        poolscope_exporters::prometheus::serve(std::env::var("POOLSCOPE_PROMETHEUS")?)?;
    }
    let runtime = poolscope_bench::runtime();
    let _inside = runtime.enter();
    macro_rules! on_deadpool {
        ($crate_:ident) => {{
            let config = $crate_::Config { url: Some(url.into()), ..Default::default() };
            serve_turns(config.builder(NoTls)?.max_size(8).build()?, |pool| async move {
                let client = pool.get().await?;
                Ok(client
                    .query_one(&client.prepare_cached("SELECT 1").await?, &[])
                    .await?
                    .try_get(0)?)
            })
        }};
    }
    macro_rules! on_sqlx {
        ($crate_:ident) => {
            serve_turns(
                $crate_::postgres::PgPoolOptions::new().max_connections(8).connect_lazy(url)?,
                |pool| async move { Ok($crate_::query_scalar("SELECT 1").fetch_one(&pool).await?) },
            )
        };
    }
    match pool {
        "deadpool" => on_deadpool!(deadpool_postgres),
        "our-deadpool" => on_deadpool!(poolscope_deadpool_postgres),
        "sqlx" => on_sqlx!(sqlx),
        "our-sqlx" => on_sqlx!(poolscope_sqlx),
        _ => bail!("there is no pool {pool:?}"),
    }
}

fn serve_turns<P: Clone + Send + 'static, F>(pool: P, select: fn(P) -> F) -> Result<()>
where
    F: Future<Output = Result<i32>> + Send + 'static,
{
    let runtime = tokio::runtime::Handle::current();
    for _ in std::io::stdin().lines() {
        let (is_over, start) = (Arc::new(AtomicBool::new(false)), Instant::now());
        let spawn = |_| {
            let (pool, is_over) = (pool.clone(), is_over.clone());
            runtime.spawn(async move {
                let mut answers = 0;
                while !is_over.load(Relaxed) {
                    answers += select(pool.clone()).await?;
                }
                anyhow::Ok(answers)
            })
        };
        let running: Vec<_> = (0..TASKS).map(spawn).collect();
        thread::sleep(TURN);
        is_over.store(true, Relaxed);
        let answers =
            running.into_iter().map(|task| runtime.block_on(task)?).sum::<Result<i32>>()?;
        println!("{}", f64::from(answers) / start.elapsed().as_secs_f64());
    }
    Ok(())
}

/// Repeats `step` on a thread after each `pause`, until it fails or its count is dropped.
fn counted(
    pause: Duration,
    mut step: impl FnMut() -> Option<()> + Send + 'static,
) -> Arc<AtomicUsize> {
    let count = Arc::new(AtomicUsize::new(0));
    let shared = Arc::downgrade(&count);
    thread::spawn(move || {
        thread::sleep(pause);
        while let Some(count) = shared.upgrade()
            && step().is_some()
        {
            count.fetch_add(1, Relaxed);
            drop(count);
            thread::sleep(pause);
        }
    });
    count
}

fn scrape(address: String) -> Arc<AtomicUsize> {
    counted(EXPORT_INTERVAL, move || {
        let mut stream = TcpStream::connect(&address).ok()?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").ok()?;
        stream.read_to_end(&mut Vec::new()).ok().map(drop)
    })
}

/// Accepts OTLP over HTTP, and counts the requests.
struct Collector {
    url: String,
    requests: Arc<AtomicUsize>,
}

impl Collector {
    fn start() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let url = format!("http://{}", listener.local_addr()?);
        let requests = counted(Duration::ZERO, move || {
            let _ = Self::answer(listener.accept().ok()?.0);
            Some(())
        });
        Ok(Self { url, requests })
    }

    fn answer(stream: TcpStream) -> Result<()> {
        let (mut request, mut length) = (BufReader::new(&stream), 0);
        for line in (&mut request).lines() {
            match line?.to_lowercase().split_once(':') {
                Some(("content-length", value)) => length = value.trim().parse()?,
                None if length > 0 => break,
                _ => {}
            }
        }
        request.read_exact(&mut vec![0; length])?;
        Ok((&stream)
            .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n")?)
    }
}
