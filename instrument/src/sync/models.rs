//! Loom runs the striped lock's own source in every order, on locks and cells that it can watch.

use loom::{cell::UnsafeCell, sync::Arc, thread};
use poolscope_test_support::stripes::{Lock, LockGuard, STRIPES, Stripes, here, move_on, move_to};
use striped::{Stripe, Striped};

#[allow(clippy::duplicate_mod)]
#[path = "striped.rs"]
mod striped;

struct Count(u32);

impl Stripe for Count {
    fn numbered(_: usize) -> Self {
        Self(0)
    }
}

/// Stripes count by `step`, and the whole sums them and changes the step.
struct Sum {
    step: u32,
    total: u32,
    changes: u32,
}

fn explore(first_stripes: [usize; 2]) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(move || {
        let lock = Arc::new(Striped::<Count, _>::new(Sum { step: 1, total: 0, changes: 0 }));
        let gather = |sum: &mut Sum, count: &mut Count| sum.total += std::mem::take(&mut count.0);
        let writers = first_stripes.map(|stripe| {
            let lock = lock.clone();
            thread::spawn(move || {
                move_to(stripe);
                lock.in_stripe(|count, sum| {
                    assert_eq!(sum.step, 1 + 9 * sum.changes, "it saw half of a change");
                    count.0 += sum.step;
                    sum.step
                })
            })
        });
        let mut whole = lock.whole(None, gather).unwrap();
        whole.step = 10;
        whole.changes = 1;
        let seen = whole.total;
        drop(whole);
        let steps = writers.map(|writer| writer.join().unwrap());
        let earlier = steps.iter().filter(|step| **step == 1).count();
        assert_eq!(seen as usize, earlier, "the whole sees exactly what came before it");
        assert_eq!(lock.whole(None, gather).unwrap().total, steps.iter().sum::<u32>());
    });
}

#[test]
fn the_whole_excludes_threads_that_meet_in_one_stripe() {
    explore([0, 0]);
}

#[test]
fn the_whole_excludes_threads_that_make_stripes_of_their_own() {
    explore([0, 1]);
}
