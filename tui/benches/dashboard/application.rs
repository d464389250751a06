//! The application under the dashboard: this program again, with real ledgers.

use std::{
    env,
    io::{self, BufRead, BufReader},
    panic::Location,
    path::Path,
    process::{self, Child, Command, Stdio},
    thread,
    time::Duration,
};

use poolscope_instrument::{
    model::Phase,
    recorder::{AcquireMode, Caller, PoolSpec, Recorder},
};

const LOAD: &str = "BENCH_LOAD";

#[derive(Debug, Clone, Copy)]
pub(crate) enum Load {
    /// One pool of 10, with 20 short checkouts a second.
    Quiet,
    /// 100 pools, 10,000 holders and 50,000 waiters.
    Large,
}

/// It ends when its standard input closes.
pub(crate) fn start(load: Load, sockets: &Path) -> io::Result<Child> {
    let mut command = Command::new(env::current_exe()?);
    command.env(LOAD, format!("{load:?}")).env("POOLSCOPE_DIR", sockets);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
    let stdout = child.stdout.as_mut().expect("it is piped");
    BufReader::new(stdout).read_line(&mut String::new())?;
    Ok(child)
}

pub(crate) fn play_if_asked() {
    let Ok(load) = env::var(LOAD) else { return };
    thread::spawn(move || if load == "Quiet" { quiet() } else { large() });
    let _ = io::read_to_string(io::stdin());
    process::exit(0);
}

fn pool(index: usize, max: usize) -> Recorder {
    let (name, max) = (Some(format!("pool-{index}")), Some(max));
    let spec = PoolSpec { library: "bench", name, max, ..PoolSpec::default() };
    Recorder::new(spec, Location::caller())
}

/// A caller from one of four lines.
fn caller(pool: &Recorder, index: usize) -> Caller {
    let sites = [
        Location::caller(), // each on a line of its own
        Location::caller(),
        Location::caller(),
        Location::caller(),
    ];
    pool.caller(sites[index % sites.len()], AcquireMode::Blocking)
}

fn quiet() {
    let pool = pool(0, 10);
    let _idle: Vec<_> = (0..9).map(|_| pool.slot(Phase::Idle)).collect();
    println!("ready");
    for index in 0.. {
        let checkout = pool.grant(&caller(&pool, index));
        thread::sleep(Duration::from_millis(12));
        drop(checkout);
        thread::sleep(Duration::from_millis(38));
    }
}

fn large() {
    let pools: Vec<_> = (0..100).map(|index| pool(index, 100)).collect();
    let each =
        |count| pools.iter().flat_map(move |pool| (0..count).map(move |index| (pool, index)));
    // On two threads, or every waiter would also be a holder, which is a deadlock.
    let _holders: Vec<_> =
        each(100).map(|(pool, index)| pool.grant(&caller(pool, index))).collect();
    thread::scope(|scope| {
        scope.spawn(|| {
            let _waiters: Vec<_> = each(500).map(|(pool, i)| pool.ask(&caller(pool, i))).collect();
            println!("ready");
            loop {
                thread::park();
            }
        });
    });
}
