//! Reads the current thread's stack, within its bounds.
//!
//! Reads are inline assembly: to Rust these slots belong to no object.

use std::{cell::Cell, marker::PhantomData, mem::MaybeUninit, ptr};

use super::arch;

/// What one slot must hold, or the end of a list of such.
///
/// No return address or frame pointer has one of the two marks below. So a marked check fails
/// a plain comparison, and the usual ones need neither a test for marks nor one for the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(C, packed(4))]
pub(super) struct Check {
    /// From the base.
    pub(super) offset: u32,
    value: usize,
}

/// Marks a value that is relative to the base.
const RELATIVE: usize = 1 << 63;
/// Marks the end of a list. The other bits are the address of the list that goes on, or zero.
const END: usize = 1 << 62;

impl Check {
    /// Ends a list, which goes on at `next` unless that is null.
    pub(super) fn end(next: *const Self) -> Self {
        // This slot is the innermost return address.
        Self { offset: 8, value: END | next.expose_provenance() }
    }

    /// What [`end`](Self::end) was given, if it made this.
    pub(super) fn next(self) -> Option<*const Self> {
        (self.value & END != 0).then(|| ptr::with_exposed_provenance(self.value ^ END))
    }
}

/// The first check that failed.
pub(super) struct Mismatch {
    pub(super) offset: u32,
    /// What its slot holds, in the form that the check has it.
    pub(super) found: usize,
}

/// The live part of this thread's stack: from `base` to its top.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    base: usize,
    depth: usize,
    on_this_thread: PhantomData<*const ()>,
}

thread_local! {
    /// The lowest address and the top; a top of zero until asked.
    static BOUNDS: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

impl Slots {
    /// `None` when `base` is not on the thread's own stack, as in a coroutine.
    #[inline]
    pub(super) fn above(base: usize) -> Option<Self> {
        let (mut low, mut top) = BOUNDS.get();
        if top == 0 {
            (low, top) = bounds();
            BOUNDS.set((low, top));
        }
        if base < low || base >= top {
            return None;
        }
        Some(Self { base, depth: top - base, on_this_thread: PhantomData })
    }

    pub(super) fn base(self) -> usize {
        self.base
    }

    #[inline]
    pub(super) fn depth(self) -> usize {
        self.depth
    }

    /// The value at `offset` and a check for it. `None` outside the stack.
    pub(super) fn absolute(self, offset: usize) -> Option<(usize, Check)> {
        if offset.checked_add(8)? > self.depth {
            return None;
        }
        // SAFETY: the address lies between a live frame and the top of this thread's stack.
        let value = unsafe { arch::read(self.base + offset) };
        (value < END).then_some((value, Check { offset: offset.try_into().ok()?, value }))
    }

    /// The same for a slot that points into the stack: the value is an offset from the base.
    pub(super) fn relative(self, offset: usize) -> Option<(usize, Check)> {
        let (address, check) = self.absolute(offset)?;
        let value = address.checked_sub(self.base)?;
        Some((value, Check { value: RELATIVE | value, ..check }))
    }

    /// Runs through the checks from `first`, and through the lists that go on from them.
    ///
    /// # Safety
    /// Each list has an end, and was made from `Slots` of the same depth.
    #[inline]
    pub(super) unsafe fn first_mismatch(self, first: *const Check) -> Option<Mismatch> {
        // SAFETY: each offset was within the depth when its check was made, so it is now.
        let (offset, found, expected) = unsafe { arch::run_checks(self.base, first.cast()) };
        if expected == END { None } else { Some(Mismatch { offset, found }) }
    }
}

/// An empty range when the C library does not say.
#[cold]
fn bounds() -> (usize, usize) {
    let mut attributes = MaybeUninit::uninit();
    let (mut low, mut size) = (ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only after they were filled.
    let is_known = unsafe {
        libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 && {
            let status = libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
            status == 0
        }
    };
    if is_known { (low as usize, low as usize + size) } else { (1, 1) }
}
