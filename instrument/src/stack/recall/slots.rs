//! Reads the current thread's stack, within its bounds.
//!
//! Reads are inline assembly: to Rust these slots belong to no object.

use std::{arch::asm, cell::Cell, marker::PhantomData, mem::MaybeUninit, ptr};

/// What one slot must hold.
#[derive(Debug, Clone, Copy)]
#[repr(C)]
pub(super) struct Check {
    /// From the base.
    offset: u32,
    /// All ones when `value` is relative to the base, else zero.
    base_mask: i32,
    value: usize,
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
    #[inline(always)]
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

    #[inline(always)]
    pub(super) fn depth(self) -> usize {
        self.depth
    }

    /// The value at `offset` and a check for it. `None` outside the stack.
    pub(super) fn absolute(self, offset: usize) -> Option<(usize, Check)> {
        if offset.checked_add(8)? > self.depth {
            return None;
        }
        let value: usize;
        // SAFETY: the address lies between a live frame and the top of this thread's stack.
        unsafe {
            asm!("mov {}, [{}]", out(reg) value, in(reg) self.base + offset, options(nostack, readonly));
        }
        Some((value, Check { offset: offset.try_into().ok()?, base_mask: 0, value }))
    }

    /// The same for a slot that points into the stack: the value is an offset from the base.
    pub(super) fn relative(self, offset: usize) -> Option<(usize, Check)> {
        let (address, check) = self.absolute(offset)?;
        let value = address.wrapping_sub(self.base);
        Some((value, Check { base_mask: -1, value, ..check }))
    }

    /// The first check that fails, as its address and the value found. The address is zero if none.
    ///
    /// # Safety
    /// The checks were made from `Slots` of the same depth.
    #[inline(always)]
    pub(super) unsafe fn first_mismatch(
        self,
        checks: *const Check,
        end: *const Check,
    ) -> (usize, usize) {
        let (failed, found): (usize, usize);
        // SAFETY: each offset was within the depth when its check was made, so it is now.
        unsafe {
            asm!(
                "cmp {check}, {end}",
                "je 3f",
                "2:",
                "mov {found:e}, dword ptr [{check}]",
                "movsxd {shift}, dword ptr [{check} + 4]",
                "mov {found}, qword ptr [{base} + {found}]",
                "and {shift}, {base}",
                "sub {found}, {shift}",
                "cmp {found}, qword ptr [{check} + 8]",
                "jne 4f",
                "add {check}, 16",
                "cmp {check}, {end}",
                "jne 2b",
                "3:",
                "xor {check:e}, {check:e}",
                "4:",
                check = inout(reg) checks as usize => failed,
                end = in(reg) end,
                base = in(reg) self.base,
                found = out(reg) found,
                shift = out(reg) _,
                options(nostack, readonly),
            );
        }
        (failed, found)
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
