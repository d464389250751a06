//! The executor, on any Tokio from 1.38.

use std::{
    hash::{Hash, Hasher},
    num::NonZeroU64,
    sync::Arc,
};

use tokio::runtime::{Builder, Handle};

use super::interface::{Executor, Task};

pub(super) const EXECUTOR: Executor = Executor {
    task,
    runtime: || Some(runtime_id(&Handle::try_current().ok()?)),
    spawn: |heartbeat| drop(tokio::spawn(heartbeat)),
    context: || {
        let runtime = Handle::try_current().ok()?;
        Some(Arc::new(move |work| within(&runtime, work)))
    },
    in_stand_in: |work| match Builder::new_current_thread().build() {
        Ok(runtime) => within(runtime.handle(), work),
        Err(_) => work(),
    },
    block_on: |future| {
        Builder::new_current_thread().enable_all().build().map(|it| it.block_on(future)).is_ok()
    },
};

fn within(runtime: &Handle, work: &dyn Fn()) {
    let _entered = runtime.enter();
    work();
}

/// The current task's id. Always `None` before Tokio 1.41, which first tells it.
#[inline]
pub fn task_id() -> Option<NonZeroU64> {
    match task() {
        Task::Id(id) => Some(id),
        Task::Outside | Task::Unknown => None,
    }
}

/// A number that no other live runtime has. Before Tokio 1.49 a later one may get it again.
#[inline]
pub fn runtime_id(runtime: &Handle) -> NonZeroU64 {
    /// Used only where `Handle` has no such method of its own.
    #[allow(dead_code)]
    trait Address {
        fn id(&self) -> u64;
    }

    impl Address for Handle {
        #[allow(unsafe_code)]
        fn id(&self) -> u64 {
            let words = size_of::<Self>() / size_of::<usize>();
            // SAFETY: in each of those versions a handle is an `Arc`, alone or after an enum's tag.
            unsafe { (self as *const Self).cast::<usize>().add(words - 1).read() as u64 }
        }
    }

    NonZeroU64::new(number_in(runtime.id())).unwrap_or(NonZeroU64::MIN)
}

#[inline]
#[allow(dead_code, unused_imports)]
fn task() -> Task {
    /// Used only where the glob below has no such function to shadow it with.
    fn try_id() -> Task {
        Task::Unknown
    }

    trait Answer {
        fn into_task(self) -> Task;
    }

    impl Answer for Task {
        fn into_task(self) -> Task {
            self
        }
    }

    impl<Id: Hash> Answer for Option<Id> {
        #[inline]
        fn into_task(self) -> Task {
            self.and_then(|id| NonZeroU64::new(number_in(id))).map_or(Task::Outside, Task::Id)
        }
    }

    {
        use tokio::task::*;
        try_id().into_task()
    }
}

/// The number inside one of Tokio's opaque ids, which shows it only to a hasher.
#[inline]
pub(crate) fn number_in(id: impl Hash) -> u64 {
    struct Number(u64);

    impl Hasher for Number {
        fn finish(&self) -> u64 {
            self.0
        }

        fn write(&mut self, bytes: &[u8]) {
            self.0 = bytes.iter().fold(self.0, |sum, &byte| sum.rotate_left(8) ^ u64::from(byte));
        }

        #[inline]
        fn write_u64(&mut self, number: u64) {
            self.0 = number;
        }
    }

    let mut number = Number(0);
    id.hash(&mut number);
    number.0
}
