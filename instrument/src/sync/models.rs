//! Loom runs the source of the striped lock and of the words in every order, on parts that it can watch.

use loom::{
    cell::UnsafeCell,
    sync::{Arc, atomic::AtomicU64},
    thread,
};
use poolscope_test_support::stripes::{Lock, LockGuard, STRIPES, Stripes, here, move_on, move_to};
use striped::{Stripe, Striped};
use words::Words;

#[allow(clippy::duplicate_mod)]
#[path = "striped.rs"]
mod striped;
#[allow(clippy::duplicate_mod)]
#[path = "words.rs"]
mod words;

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

fn claimed(words: &Words) -> Vec<u64> {
    let mut claimed: Vec<_> = words.read().into_iter().filter(|word| *word != 0).collect();
    claimed.sort();
    claimed
}

#[test]
fn no_claim_of_a_word_is_lost_to_another_claim_or_to_a_plain_store() {
    for (own, theirs) in [(0, 1), (0, 9), (8, 9)] {
        loom::model(move || {
            let words = Arc::new(Words::default());
            assert!(words.is_empty() && words.claim(own, 1));
            let other = words.clone();
            let other = thread::spawn(move || {
                other.free(|word| word == 1);
                assert!(other.claim(theirs, 3) && other.claim(theirs, 4));
            });
            assert!(words.claim(own, 2));
            other.join().unwrap();
            assert_eq!(claimed(&words), [2, 3, 4]);
        });
    }
}

#[test]
fn a_word_that_is_replaced_while_it_is_freed_never_stays() {
    loom::model(|| {
        let words = Arc::new(Words::default());
        assert!(words.claim(9, 1) && words.claim(9, 2));
        let other = words.clone();
        let other = thread::spawn(move || other.free(|word| word == 1));
        words.replace(words.read_shared()[0], 3);
        other.join().unwrap();
        assert!(matches!(claimed(&words)[..], [2] | [2, 3]));
    });
}
