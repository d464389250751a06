//! The instructions and registers of ARM64.
//!
//! With pointer authentication, a saved return address carries a signature that differs between
//! threads. Every slot is read through `xpaclri`, which takes it off and leaves a plain address as it
//! is. That and `bti` are written as hints, which any assembler takes and older processors skip.

use std::arch::asm;

use gimli::{AArch64, Register, Vendor};

pub(crate) const STACK_POINTER: Register = AArch64::SP;
pub(crate) const FRAME_POINTER: Register = AArch64::X29;
/// Lets the unwind tables say where a return address is signed.
pub(crate) const VENDOR: Vendor = Vendor::AArch64;

/// The body of a function that pushes the frame pointer and its return address, and calls `$then`
/// with its own argument and the address of the two.
macro_rules! enter {
    ($then:path) => {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "hint #34", // bti c
            "stp x29, x30, [sp, #-16]!",
            ".cfi_def_cfa_offset 16",
            ".cfi_offset x29, -16",
            ".cfi_offset x30, -8",
            "mov x29, sp",
            "mov x1, sp",
            "bl {}",
            "ldp x29, x30, [sp], #16",
            ".cfi_def_cfa_offset 0",
            ".cfi_restore x29",
            ".cfi_restore x30",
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
    unsafe {
        asm!(
            "ldr x30, [{}]",
            "hint #7", // xpaclri
            in(reg) address,
            out("x30") value,
            options(nostack, readonly),
        );
    }
    value
}

/// Gives the offset, the value found and the value expected of the check at which it stopped.
///
/// # Safety
/// `first` begins a list of checks that has an end, and whose slots above `base` can be read.
#[inline(always)]
pub(crate) unsafe fn run_checks(base: usize, first: *const u8) -> (u32, usize, usize) {
    let (offset, found, expected);
    // SAFETY: the caller's promise. An end fails the comparison, so nothing is read past it.
    unsafe {
        asm!(
            "2:",
            "ldur {expected}, [{check}, #4]",
            "ldr {offset:w}, [{check}], #12",
            "ldr x30, [{base}, {offset:x}]",
            "hint #7", // xpaclri
            "cmp x30, {expected}",
            "b.eq 2b",
            "tbz {expected}, #63, 3f",
            // A relative check.
            "and {expected}, {expected}, #0x7fffffffffffffff",
            "sub x30, x30, {base}",
            "cmp x30, {expected}",
            "b.eq 2b",
            "b 4f",
            "3:",
            "tbz {expected}, #62, 4f",
            // The end of a list.
            "ands {check}, {expected}, #0x3fffffffffffffff",
            "b.ne 2b",
            "4:",
            check = inout(reg) first => _,
            base = in(reg) base,
            offset = out(reg) offset,
            expected = out(reg) expected,
            out("x30") found,
            options(nostack, readonly),
        );
    }
    (offset, found, expected)
}
