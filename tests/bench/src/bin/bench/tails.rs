//! How long single checkouts take, with work between them. A mean hides a core that is kept waiting.

use std::{
    hint::black_box,
    pin::pin,
    sync::Barrier,
    thread,
    time::{Duration, Instant},
};

use tokio::{
    runtime::Runtime,
    task::{coop::unconstrained, yield_now},
};

use crate::{
    contenders::*,
    measure::{ROUNDS, heading, median},
    stacks::{DISTINCT, on_stack, poll_on_stack},
};

const TASKS: usize = 4;
const CHECKOUTS: usize = 8_192;
const WORK: Duration = Duration::from_nanos(200);
const PERCENTILES: [(&str, usize); 3] = [("p50", 500), ("p99", 990), ("p99.9", 999)];

/// In nanoseconds, for each of [`PERCENTILES`].
pub(crate) type Tail = [f64; PERCENTILES.len()];
/// Runs one round.
pub(crate) type Round<'a> = Box<dyn Fn() -> Tail + 'a>;

fn tail_of(mut times: Vec<Duration>) -> Tail {
    times.sort_unstable();
    PERCENTILES.map(|(_, permille)| times[times.len() * permille / 1_000].as_nanos() as f64)
}

/// Gives how long ago `began` was, after the work that follows a checkout.
fn time_and_work(began: Instant) -> Duration {
    let ended = Instant::now();
    while black_box(ended.elapsed()) < WORK {}
    ended - began
}

/// Tasks take turns only between checkouts, as one that Tokio made yield would time its neighbour.
pub(crate) fn of_tasks<P: AsyncPool>(runtime: &Runtime) -> Round<'_> {
    let pool = runtime.block_on(async { P::open() });
    Box::new(move || {
        let spawn = |_| {
            let pool = pool.clone();
            runtime.spawn(unconstrained(async move {
                let mut times = Vec::with_capacity(CHECKOUTS);
                for turn in 0..CHECKOUTS {
                    let began = Instant::now();
                    drop(touch(poll_on_stack(turn % DISTINCT, pin!(pool.checkout())).await));
                    times.push(time_and_work(began));
                    if turn % 256 == 0 {
                        yield_now().await;
                    }
                }
                times
            }))
        };
        let running: Vec<_> = (0..TASKS).map(spawn).collect();
        tail_of(running.into_iter().flat_map(|task| runtime.block_on(task).unwrap()).collect())
    })
}

/// A thread for each core, so that none is timed while another has its core.
pub(crate) fn of_threads<P: BlockingPool + 'static>() -> Round<'static> {
    let pool = P::open();
    Box::new(move || {
        let all_ready = Barrier::new(2);
        let run = || {
            poolscope_bench::pin_to_a_core();
            all_ready.wait();
            let checkout = |turn| {
                let began = Instant::now();
                on_stack(turn % DISTINCT, &mut || drop(pool.checkout()));
                time_and_work(began)
            };
            (0..CHECKOUTS * TASKS / 2).map(checkout).collect::<Vec<_>>()
        };
        thread::scope(|scope| {
            let running = [scope.spawn(run), scope.spawn(run)];
            tail_of(running.into_iter().flat_map(|thread| thread.join().unwrap()).collect())
        })
    })
}

/// Each pool's tail in each round, in which all take turns.
pub(crate) struct Tails(Vec<Vec<Tail>>);

impl Tails {
    pub(crate) fn of(pools: &[Round<'_>]) -> Self {
        // The first also opens connections and meets each stack.
        pools.iter().for_each(|round| _ = round());
        let mut tails = vec![Vec::new(); pools.len()];
        for round in 0..ROUNDS {
            for index in (0..pools.len()).map(|turn| (round + turn) % pools.len()) {
                tails[index].push(pools[index]());
            }
        }
        Self(tails)
    }

    fn nanos(&self, pool: usize, percentile: usize) -> f64 {
        median(self.0[pool].iter().map(|tail| tail[percentile]).collect())
    }

    fn ratio(&self, pool: usize, peer: usize, percentile: usize) -> f64 {
        let rounds = self.0[pool].iter().zip(&self.0[peer]);
        median(rounds.map(|(own, peer)| own[percentile] / peer[percentile]).collect())
    }

    /// For pools that came in pairs: ours, and then upstream's.
    pub(crate) fn print_pairs(&self) {
        println!("| | deadpool | bb8 | r2d2 | sqlx |\n|{}", " --- |".repeat(5));
        for (percentile, (name, _)) in PERCENTILES.iter().enumerate() {
            let cell = |ours: usize| format!(" {:.2}x |", self.ratio(ours, ours + 1, percentile));
            println!("| {name} |{}", (0..self.0.len()).step_by(2).map(cell).collect::<String>());
        }
    }
}

pub(crate) fn run() {
    let runtime = &poolscope_bench::pinned_runtime();
    heading("Single native checkouts and returns, with work between them, and to each peer's");
    println!("| | ns | asyncband | deadpool | bb8 | r2d2 | sqlx |");
    println!("|{}", " --- |".repeat(7));
    let tails = Tails::of(&[
        of_tasks::<Native>(runtime),
        of_tasks::<Asyncband>(runtime),
        of_tasks::<Deadpool>(runtime),
        of_tasks::<Bb8>(runtime),
        of_threads::<R2d2>(),
        of_tasks::<Sqlx>(runtime),
    ]);
    for (percentile, (name, _)) in PERCENTILES.iter().enumerate() {
        let cell = |peer| format!(" {:.2}x |", tails.ratio(0, peer, percentile));
        let cells: String = (1..6).map(cell).collect();
        println!("| {name} | {:.0} |{cells}", tails.nanos(0, percentile));
    }

    heading("The same for drop-ins, to their upstream pools");
    Tails::of(&[
        of_tasks::<OurDeadpool>(runtime),
        of_tasks::<Deadpool>(runtime),
        of_tasks::<OurBb8>(runtime),
        of_tasks::<Bb8>(runtime),
        of_threads::<OurR2d2>(),
        of_threads::<R2d2>(),
        of_tasks::<OurSqlx>(runtime),
        of_tasks::<Sqlx>(runtime),
    ])
    .print_pairs();
}
