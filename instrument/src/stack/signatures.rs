//! What is known of a function beyond its lines: from Linux's debug information, or else from its source.

use std::{collections::BTreeMap, ptr};

use super::{
    call::{Call, Signature},
    declared,
};
use crate::process::Mutex;

/// Of the function that makes the call at `index`.
pub(super) fn of(path: &[Call], index: usize) -> Option<Signature> {
    static CACHE: Mutex<BTreeMap<usize, Option<Read>>> = Mutex::new(BTreeMap::new());
    let frame = path[index].frame;
    let key = ptr::from_ref(frame).addr();
    let known = CACHE.lock().get(&key).copied();
    let read = known.unwrap_or_else(|| {
        let in_source = || declared::signature(frame).map(Read::InSource);
        let read = in_debuginfo(path, index).map(Read::InDebuginfo).or_else(in_source);
        CACHE.lock().insert(key, read);
        read
    });
    match read? {
        // A closure or a block has the name of the function around it, and may hand that a guard.
        Read::InSource(it) if path[index + 1..].iter().any(|it| it.is_in_function_of(frame)) => {
            Some(Signature { returns_guard: it.returns_guard.filter(|does| *does), ..it })
        }
        Read::InSource(it) | Read::InDebuginfo(it) => Some(it),
    }
}

#[derive(Clone, Copy)]
enum Read {
    InDebuginfo(Signature),
    InSource(Signature),
}

#[cfg(all(target_os = "linux", not(miri)))]
fn in_debuginfo(path: &[Call], index: usize) -> Option<Signature> {
    let Call { address, frame } = path[index];
    // Recursion repeats an address, with the same frames.
    let is_inlined_there = |call: &&Call| call.address == address && !ptr::eq(call.frame, frame);
    let inner = path[..index].iter().rev().take_while(is_inlined_there);
    super::debuginfo::signature_at(address, inner.count())
}

#[cfg(not(all(target_os = "linux", not(miri))))]
fn in_debuginfo(_: &[Call], _: usize) -> Option<Signature> {
    None
}
