//! A recalled stack is exactly what `backtrace::trace` gives, over seeded random call graphs.
#![allow(unsafe_code)]

use std::{cell::Cell, ffi::c_void, hint::black_box, panic, thread};

use poolscope_instrument::recorder::current_stack;

/// Each step is a call of one shape, which then runs the rest.
type Step = fn(&[u8]) -> usize;

const STEPS: [Step; 12] = [
    plain::<0>,
    plain::<1>,
    large::<100>,
    large::<9_000>,
    aligned::<Aligned64>,
    aligned::<Aligned4096>,
    through_trait_object,
    recursive,
    inlined,
    caught,
    through_c,
    in_signal_handler,
];

#[inline(never)]
fn run(path: &[u8]) -> usize {
    match path {
        [] => compare(),
        [step, rest @ ..] => black_box(black_box(STEPS[*step as usize])(rest)) + 1,
    }
}

/// Gives 1 if the two agree. It must not panic, as C frames may lie above it.
#[inline(never)]
fn compare() -> usize {
    let recalled = current_stack();
    let (mut traced, mut is_outside) = (Vec::new(), false);
    backtrace::trace(|frame| {
        if is_outside && !frame.ip().is_null() {
            traced.push(frame.ip() as usize);
        }
        is_outside |= std::ptr::eq(frame.symbol_address().cast(), compare as *const ());
        true
    });
    // The first address is this function's own, where the two calls differ.
    let agrees = traced.len() > 2 && recalled.get(1..) == Some(&traced[..]);
    AGREED.set(AGREED.get() + usize::from(agrees));
    0
}

thread_local! {
    static AGREED: Cell<usize> = const { Cell::new(0) };
    /// For callbacks that take no argument.
    static REST: Cell<Option<Vec<u8>>> = const { Cell::new(None) };
}

#[inline(never)]
fn plain<const N: usize>(rest: &[u8]) -> usize {
    black_box(run(rest)) + N
}

#[inline(never)]
fn large<const N: usize>(rest: &[u8]) -> usize {
    let space = [0u8; N];
    black_box(&space);
    black_box(run(rest)) + usize::from(black_box(&space)[N - 1])
}

#[derive(Default)]
#[repr(align(64))]
struct Aligned64(#[allow(dead_code)] u8);
#[derive(Default)]
#[repr(align(4096))]
struct Aligned4096(#[allow(dead_code)] u8);

#[inline(never)]
fn aligned<T: Default>(rest: &[u8]) -> usize {
    let space = T::default();
    let result = run(rest);
    black_box(&space);
    result
}

#[inline(never)]
fn through_trait_object(rest: &[u8]) -> usize {
    let call: Box<dyn Fn() -> usize> = match rest.len() % 2 {
        0 => Box::new(|| run(rest) + 1),
        _ => Box::new(|| run(rest) + 2),
    };
    black_box(call)()
}

fn recursive(rest: &[u8]) -> usize {
    #[inline(never)]
    fn descend(depth: usize, rest: &[u8]) -> usize {
        black_box(if depth == 0 { run(rest) } else { descend(depth - 1, rest) }) + 1
    }
    descend(rest.len() * 3, rest)
}

fn inlined(rest: &[u8]) -> usize {
    [rest].into_iter().map(run).sum()
}

fn caught(rest: &[u8]) -> usize {
    panic::catch_unwind(|| run(rest)).unwrap()
}

fn run_stored() {
    if let Some(rest) = REST.take() {
        black_box(run(&rest));
    }
}

/// The C library's sort sizes its frame by the array.
fn through_c(rest: &[u8]) -> usize {
    extern "C" fn order(_: *const c_void, _: *const c_void) -> i32 {
        run_stored();
        0
    }
    let mut items = vec![0u64; 2 + rest.iter().map(|&step| step as usize).sum::<usize>() % 40];
    REST.set(Some(rest.to_vec()));
    // SAFETY: the pointer, count and size describe `items`.
    unsafe { libc::qsort(items.as_mut_ptr().cast(), items.len(), 8, Some(order)) };
    0
}

/// A signal's frame cannot be proved, so this takes the plain way.
fn in_signal_handler(rest: &[u8]) -> usize {
    extern "C" fn handle(_: i32) {
        run_stored();
    }
    REST.set(Some(rest.to_vec()));
    // SAFETY: the signal is raised and handled right here, where this thread holds no lock.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handle as *const () as usize, libc::SA_NODEFER);
        libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut());
        libc::raise(libc::SIGUSR1) as usize
    }
}

/// Most paths are an earlier one with a step changed or added, so that many share frames and depth.
fn paths(seed: u64) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut paths = vec![Vec::new()];
    while paths.len() < 1_500 {
        let mut path = paths[random.usize(..paths.len())].clone();
        let (step, at) = (random.u8(..STEPS.len() as u8), random.usize(..=path.len()));
        match path.get_mut(at) {
            Some(old) if random.u8(..3) > 0 => *old = step,
            _ => path.insert(at, step),
        }
        paths.push(path);
    }
    paths
}

#[test]
fn a_recalled_stack_is_the_one_that_unwinding_gives() {
    let paths = &paths(2026);
    thread::scope(|scope| {
        for seed in 0..6 {
            let walk = move || {
                let mut random = fastrand::Rng::with_seed(seed);
                for done in 1..=4_000 {
                    let path = &paths[random.usize(..paths.len())];
                    run(path);
                    assert_eq!(AGREED.get(), done, "the stacks differ on the path {path:?}");
                }
            };
            let size = (1 << 20) + 4_096 * seed as usize;
            thread::Builder::new().stack_size(size).spawn_scoped(scope, walk).unwrap();
        }
    });
}
