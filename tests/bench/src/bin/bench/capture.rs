//! Taking a stack that was seen before, against unwinding it.

use std::{hint::black_box, time::Instant};

use poolscope_instrument::recorder::current_stack;

use crate::{
    measure::{Work, heading, interleaved},
    stacks::{DISTINCT, Depth, on_stack},
};

fn unwind() -> usize {
    let mut frames = 0;
    backtrace::trace(|frame| {
        frames += usize::from(!black_box(frame.ip()).is_null());
        true
    });
    frames
}

fn timed(depth: Depth, take: impl Fn() -> usize + 'static) -> Work<'static> {
    Box::new(move |count| {
        let start = Instant::now();
        depth.call(&mut || {
            (0..count).for_each(|turn| on_stack(turn % DISTINCT, &mut || _ = black_box(take())));
        });
        start.elapsed()
    })
}

pub(crate) fn run() {
    heading("Capturing a stack seen before, in ns");
    println!("| frames | poolscope | `backtrace::trace` | times faster |\n|{}", " --- |".repeat(4));
    let inside_a_task = async {
        for depth in Depth::BOTH {
            let times =
                interleaved(&[timed(depth, || current_stack().len()), timed(depth, unwind)]);
            let frames = std::rc::Rc::new(std::cell::Cell::new(0));
            let seen = frames.clone();
            interleaved(&[timed(depth, move || seen.replace(current_stack().len()))]);
            println!(
                "| {} | {:.0} | {:.0} | {:.0} |",
                frames.get(),
                times[0].nanos(),
                times[1].nanos(),
                times[1].ratio_to(&times[0])
            );
        }
    };
    let runtime = poolscope_bench::runtime();
    runtime.block_on(runtime.spawn(inside_a_task)).unwrap();
}
