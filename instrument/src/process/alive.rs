//! Which of the application's threads that have used a pool still exist.

use std::{cell::Cell, collections::BTreeSet};

use super::{mutex::Mutex, per_process::PerProcess};

fn alive() -> &'static Mutex<BTreeSet<u64>> {
    static ALIVE: PerProcess<Mutex<BTreeSet<u64>>> = PerProcess::new();
    ALIVE.get_or_init(Mutex::default)
}

struct Alive(Cell<u64>);

impl Drop for Alive {
    fn drop(&mut self) {
        alive().lock().remove(&self.0.get());
    }
}

/// The current thread has this number, until it ends.
#[inline]
pub(crate) fn note_thread(number: u64) {
    thread_local!(static OWN: Alive = const { Alive(Cell::new(0)) });
    if OWN.try_with(|own| own.0.replace(number)) == Ok(0) {
        enlist(number);
    }
}

#[cold]
fn enlist(number: u64) {
    alive().lock().insert(number);
}

pub(crate) fn is_thread_alive(number: u64) -> bool {
    alive().lock().contains(&number)
}
