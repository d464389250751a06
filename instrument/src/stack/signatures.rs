//! What the debug information says of a function, beyond its lines. Only Linux's is read.

use super::call::Call;
#[cfg(all(target_os = "linux", not(miri)))]
pub(super) use super::debuginfo::Signature;

#[cfg(not(all(target_os = "linux", not(miri))))]
#[derive(Clone, Copy)]
pub(super) struct Signature {
    pub(super) returns_guard: bool,
    pub(super) first_line: u32,
}

/// Of the function that makes the call at `index`.
pub(super) fn of(path: &[Call], index: usize) -> Option<Signature> {
    let Call { address, frame } = path[index];
    // Recursion repeats an address, with the same frames.
    let inner = path[..index]
        .iter()
        .rev()
        .take_while(|call| call.address == address && !std::ptr::eq(call.frame, frame));
    at(address, inner.count())
}

/// Of the function at the return address `address`, outside `inner` others that were inlined there.
#[cfg(all(target_os = "linux", not(miri)))]
fn at(address: usize, inner: usize) -> Option<Signature> {
    use std::collections::BTreeMap;

    use crate::process::Mutex;

    static CACHE: Mutex<BTreeMap<(usize, usize), Option<Signature>>> = Mutex::new(BTreeMap::new());
    if let Some(known) = CACHE.lock().get(&(address, inner)) {
        return *known;
    }
    let read = super::debuginfo::signature_at(address, inner);
    CACHE.lock().insert((address, inner), read);
    read
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn at(_: usize, _: usize) -> Option<Signature> {
    None
}
