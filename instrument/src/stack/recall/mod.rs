//! Recognises a stack seen before without unwinding it, on x86-64 Linux.
//!
//! An unwinder's answer depends only on the stack slots that it reads: each return
//! address, and each saved `rbp` that locates a frame. The first capture of a stack
//! lists those slots as checks ([`plan`]). A later capture whose slots pass every
//! check would unwind to the same addresses, so it is the same stack ([`trie`]).
//! Whatever cannot be proved this way is unwound each time.
#![allow(unsafe_code)]

mod plan;
mod runs;
mod slots;
mod trie;

use std::arch::naked_asm;

use runs::Run;
use slots::Slots;
use trie::Found;

use super::{
    Location,
    table::{self, Stack},
    unwind,
};
use crate::process::sections::Section;

/// Pushes `rbp`, so that it can be checked like any saved register, and passes the stack pointer on.
#[unsafe(naked)]
pub(super) extern "C-unwind" fn capture(location: Location) -> Option<&'static Stack> {
    naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rsi, rsp",
        "call {recall}",
        "pop rbp",
        ".cfi_def_cfa_offset 8",
        "ret",
        ".cfi_endproc",
        recall = sym recall,
    )
}

/// `base` is the address of the pushed `rbp`; the caller's return address lies above it.
extern "C-unwind" fn recall(location: Location, base: usize) -> Option<&'static Stack> {
    let Some(slots) = Slots::above(base) else { return by_unwinding(location, base) };
    match trie::find(location, slots) {
        Found::Run(&Run { stack: Some(stack), .. }) => Some(stack),
        Found::Run(_) => by_unwinding(location, base),
        Found::Nothing { .. } => learn(location, slots),
    }
}

fn addresses(base: usize) -> Vec<usize> {
    unwind::addresses_from(base + plan::CALLER_FRAME)
}

#[cold]
fn by_unwinding(location: Location, base: usize) -> Option<&'static Stack> {
    let _stay = Section::Locked.enter();
    table::intern(location, &addresses(base))
}

#[cold]
fn learn(location: Location, slots: Slots) -> Option<&'static Stack> {
    let _stay = Section::Locked.enter();
    let addresses = addresses(slots.base());
    let stack = table::intern(location, &addresses)?;
    if runs::has_room() {
        let plan = plan::derive(slots);
        let is_proved = plan.is_whole && plan.addresses == addresses;
        trie::insert(location, slots, &plan.checks, is_proved.then_some(stack));
    }
    Some(stack)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ordinary_stack_is_proved_and_then_recalled() {
        let (here, before) = (std::panic::Location::caller(), trie::proved());
        let ids: Vec<_> = (0..std::hint::black_box(3)).map(|_| capture(here).unwrap().id).collect();
        assert_eq!(ids, [ids[0]; 3]);
        assert!(trie::proved().iter().any(|id| *id == ids[0] && !before.contains(id)));
    }
}
