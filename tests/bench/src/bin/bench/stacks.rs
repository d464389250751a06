//! Many distinct call stacks, shallow and deep.

use std::{
    future::poll_fn,
    hint::black_box,
    pin::{Pin, pin},
};

/// How many distinct stacks each timed loop takes turns with.
pub(crate) const DISTINCT: usize = 64;

#[derive(Clone, Copy)]
pub(crate) enum Depth {
    Shallow,
    Deep,
}

impl Depth {
    pub(crate) const BOTH: [Self; 2] = [Self::Shallow, Self::Deep];

    pub(crate) fn name(self) -> &'static str {
        ["shallow", "deep"][self as usize]
    }

    fn extra_frames(self) -> usize {
        [0, 40][self as usize]
    }

    /// Runs `work` under this depth's extra frames.
    pub(crate) fn call(self, work: &mut dyn FnMut()) {
        #[inline(never)]
        fn descend(frames: usize, work: &mut dyn FnMut()) {
            if frames == 0 {
                work()
            } else {
                descend(frames - 1, work)
            }
            black_box(frames);
        }
        descend(self.extra_frames(), work);
    }

    /// The frames are around the whole loop, so that they add little to a peer's time.
    pub(crate) async fn around(self, work: impl Future<Output = ()>) {
        let mut work = pin!(work);
        poll_fn(|context| {
            let mut poll = std::task::Poll::Pending;
            self.call(&mut || poll = work.as_mut().poll(context));
            poll
        })
        .await;
    }
}

/// Runs `work` on a stack that no other `number` gives: one frame for each digit in base 64.
#[inline(always)]
pub(crate) fn on_stack(number: usize, work: &mut dyn FnMut()) {
    #[inline(never)]
    fn digit<const N: usize>(rest: usize, work: &mut dyn FnMut()) {
        if rest == 0 {
            work()
        } else {
            on_stack(rest, work)
        }
        black_box(N);
    }
    macro_rules! digits {
        ($($high:literal)+) => {[$(
            digit::<{ $high * 8 }>, digit::<{ $high * 8 + 1 }>, digit::<{ $high * 8 + 2 }>,
            digit::<{ $high * 8 + 3 }>, digit::<{ $high * 8 + 4 }>, digit::<{ $high * 8 + 5 }>,
            digit::<{ $high * 8 + 6 }>, digit::<{ $high * 8 + 7 }>,
        )+]};
    }
    type Digit = fn(usize, &mut dyn FnMut());
    #[allow(clippy::erasing_op, clippy::identity_op)]
    static DIGITS: [Digit; DISTINCT] = digits!(0 1 2 3 4 5 6 7);
    DIGITS[number % DISTINCT](number / DISTINCT, work);
}

/// Polls `future` on the stack of that `number`.
#[inline(always)]
pub(crate) fn poll_on_stack<F: Future>(
    number: usize,
    mut future: Pin<&mut F>,
) -> impl Future<Output = F::Output> {
    poll_fn(move |context| {
        let mut poll = std::task::Poll::Pending;
        on_stack(number, &mut || poll = future.as_mut().poll(context));
        poll
    })
}
