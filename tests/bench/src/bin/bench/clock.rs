//! Reading the ledger's clock, against the standard library's and the crate `quanta`'s.

use std::{hint::black_box, time::Instant};

use poolscope_instrument::recorder::Moment;

use crate::measure::{Work, heading, interleaved};

/// Gives the microseconds of the first reading too.
fn timed<T>(read: impl Fn() -> T + 'static) -> (f64, Work<'static>) {
    let many = move |count| {
        let start = Instant::now();
        (0..count).for_each(|_| _ = black_box(read()));
        start.elapsed()
    };
    (many(1).as_secs_f64() * 1e6, Box::new(many))
}

pub(crate) fn run() {
    heading("Reading a clock");
    println!("| clock | each reading | the first |\n| --- | --- | --- |");
    let (firsts, works): (Vec<_>, Vec<_>) =
        [timed(Moment::now), timed(Instant::now), timed(quanta::Instant::now)].into_iter().unzip();
    let names = ["poolscope's", "`Instant`", "`quanta`"];
    for ((name, times), first) in names.iter().zip(interleaved(&works)).zip(firsts) {
        println!("| {name} | {:.1} ns | {first:.0} µs |", times.nanos());
    }
}
