//! Counting the handles of one of bb8's pools, which has no weak handle.

#![allow(unsafe_code)]

use std::{
    ptr,
    sync::atomic::{AtomicUsize, Ordering},
};

use bb8::{ManageConnection, Pool};

/// More than any alignment can put between an `Arc`'s counts and its value.
const NEAR: usize = 4096;

/// How many handles share `pool`; `None` if bb8 no longer lays it out as one `Arc`.
pub(crate) fn count<M: ManageConnection>(pool: &Pool<M>) -> Option<usize> {
    // bb8 prints the address of its shared state, and nothing else.
    let printed = format!("{pool:?}");
    let state = printed.strip_prefix("Pool(PoolInner(0x")?.strip_suffix("))")?;
    let state = usize::from_str_radix(state, 16).ok()?;
    if size_of::<Pool<M>>() != size_of::<*const AtomicUsize>() {
        return None;
    }
    // SAFETY: a `Pool` wraps one `Arc` and nothing else, so its bytes are one pointer.
    let counts = unsafe { ptr::from_ref(pool).cast::<*const AtomicUsize>().read_unaligned() };
    let is_before_state =
        (size_of::<[usize; 2]>()..NEAR).contains(&state.checked_sub(counts.addr())?);
    // SAFETY: it points at the allocation of the shared state, which `pool` keeps alive. An
    // `Arc`'s allocation is `repr(C)` and starts with its atomic strong count.
    (is_before_state && counts.is_aligned()).then(|| unsafe { &*counts }.load(Ordering::Acquire))
}
