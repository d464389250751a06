//! Counting the handles of one of sqlx's pools.
//!
//! A pool that was handed to another crate has to be readable for as long as that crate keeps it,
//! and no longer. sqlx has no weak handle, so we keep a strong one and let go once it is the last.

#![allow(unsafe_code)]

use std::{
    ptr,
    sync::atomic::{AtomicUsize, Ordering},
};

use upstream::{Database, Pool};

/// More than the few hundred bytes that come before the options in sqlx's allocation.
const NEAR: usize = 4096;

/// How many handles share `pool`; `None` if sqlx no longer lays it out as one `Arc`.
pub(super) fn count<DB: Database>(pool: &Pool<DB>) -> Option<usize> {
    if size_of::<Pool<DB>>() != size_of::<*const AtomicUsize>() {
        return None;
    }
    // SAFETY: a `Pool` is a struct with one field, an `Arc`, so its bytes are one pointer.
    let allocation = unsafe { ptr::from_ref(pool).cast::<*const AtomicUsize>().read_unaligned() };
    let to_options = ptr::from_ref(pool.options()).addr().checked_sub(allocation.addr())?;
    if !allocation.is_aligned() || !(size_of::<[usize; 2]>()..NEAR).contains(&to_options) {
        return None;
    }
    // SAFETY: it points at the allocation that holds the pool's options, which `pool` keeps
    // alive. An `Arc`'s allocation is `repr(C)` and starts with its atomic strong count.
    Some(unsafe { &*allocation }.load(Ordering::Acquire))
}

#[cfg(all(test, feature = "_sqlite"))]
mod tests {
    #[tokio::test]
    async fn the_count_follows_clones_and_drops() {
        let pool = upstream::SqlitePool::connect_lazy("sqlite::memory:").unwrap();
        assert_eq!(super::count(&pool), Some(1));
        let clones = [pool.clone(), pool.clone()];
        assert_eq!(super::count(&pool), Some(3));
        drop(clones);
        assert_eq!(super::count(&pool), Some(1));
    }
}
