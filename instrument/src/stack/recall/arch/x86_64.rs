//! The instructions and registers of x86-64.

use std::arch::asm;

use gimli::{Register, Vendor, X86_64};

pub(crate) const STACK_POINTER: Register = X86_64::RSP;
pub(crate) const FRAME_POINTER: Register = X86_64::RBP;
pub(crate) const VENDOR: Vendor = Vendor::Default;

/// The body of a function that pushes the frame pointer below its return address, and calls
/// `$then` with its own argument and the address of the two.
macro_rules! enter {
    ($then:path) => {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "push rbp",
            ".cfi_def_cfa_offset 16",
            ".cfi_offset rbp, -16",
            "mov rsi, rsp",
            "call {}",
            "pop rbp",
            ".cfi_def_cfa_offset 8",
            "ret",
            ".cfi_endproc",
            sym $then,
        )
    };
}

pub(crate) use enter;

/// # Safety
/// `address` is in this thread's stack.
pub(crate) unsafe fn read(address: usize) -> usize {
    let value;
    // SAFETY: the caller's promise.
    unsafe { asm!("mov {}, [{}]", out(reg) value, in(reg) address, options(nostack, readonly)) };
    value
}

/// Gives the offset, the value found and the value expected of the check at which it stopped.
///
/// # Safety
/// `first` begins a list of checks that has an end, and whose slots above `base` can be read.
#[inline(always)]
pub(crate) unsafe fn run_checks(base: usize, first: *const u8) -> (u32, usize, usize) {
    let (offset, found, expected);
    // SAFETY: the caller's promise. An end fails both comparisons, so nothing is read past it.
    unsafe {
        asm!(
            "2:",
            "mov {offset:e}, [{check}]",
            "mov {found}, [{base} + {offset:r}]",
            "cmp {found}, [{check} + 4]",
            "jne 6f",
            "mov {offset:e}, [{check} + 12]",
            "mov {found}, [{base} + {offset:r}]",
            "cmp {found}, [{check} + 16]",
            "jne 5f",
            "mov {offset:e}, [{check} + 24]",
            "mov {found}, [{base} + {offset:r}]",
            "cmp {found}, [{check} + 28]",
            "jne 4f",
            "add {check}, 48",
            "mov {offset:e}, [{check} - 12]",
            "mov {found}, [{base} + {offset:r}]",
            "cmp {found}, [{check} - 8]",
            "je 2b",
            "sub {check}, 36",
            "4:",
            "add {check}, 12",
            "5:",
            "add {check}, 12",
            "6:",
            "mov {expected}, [{check} + 4]",
            "btr {expected}, 63",
            "jnc 7f",
            // A relative check.
            "sub {found}, {base}",
            "add {check}, 12",
            "cmp {found}, {expected}",
            "je 2b",
            "jmp 8f",
            "7:",
            "mov {check}, {expected}",
            "btr {check}, 62",
            "jnc 8f",
            // The end of a list.
            "test {check}, {check}",
            "jnz 2b",
            "8:",
            check = inout(reg) first => _,
            base = in(reg) base,
            offset = out(reg) offset,
            found = out(reg) found,
            expected = out(reg) expected,
            options(nostack, readonly),
        );
    }
    (offset, found, expected)
}
