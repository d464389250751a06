//! Recognises a stack seen before without unwinding it, on x86-64 and ARM64 Linux.
//!
//! An unwinder's answer depends only on the stack slots that it reads: each return
//! address, and each saved frame pointer that locates a frame. The first capture of a stack
//! lists those slots as checks ([`plan`]). A later capture whose slots pass every
//! check would unwind to the same addresses, so it is the same stack ([`trie`]).
//! Whatever cannot be proved this way is unwound each time.
#![allow(unsafe_code)]

mod arch;
mod plan;
mod runs;
mod slots;
mod trie;

use runs::Run;
use slots::Slots;
use trie::Found;

use super::{
    Location,
    table::{self, Stack},
    unwind,
};
use crate::{process::sections::Section, settings::environment};

/// Pushes the frame pointer, so that it can be checked like any that a caller saved.
#[unsafe(naked)]
pub(super) extern "C-unwind" fn capture(location: Location) -> Option<&'static Stack> {
    arch::enter!(recall)
}

/// `base` is the address of the pushed frame pointer; the caller's return address lies above it.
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
    if runs::has_room() && !environment::get().is_portable {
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

    /// Calls `call` from a frame whose return address is signed, where the processor can.
    #[cfg(target_arch = "aarch64")]
    #[unsafe(naked)]
    extern "C" fn signed(call: extern "C" fn() -> bool) -> bool {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "hint #25", // paciasp
            ".cfi_negate_ra_state",
            "stp x29, x30, [sp, #-16]!",
            ".cfi_def_cfa_offset 16",
            ".cfi_offset x29, -16",
            ".cfi_offset x30, -8",
            "blr x0",
            "ldp x29, x30, [sp], #16",
            "hint #29", // autiasp
            "ret",
            ".cfi_endproc",
        )
    }

    /// A signature depends on the stack's address, so each thread has another.
    #[cfg(target_arch = "aarch64")]
    #[test]
    fn a_signed_stack_is_proved_once_for_all_threads() {
        use std::{sync::Barrier, thread};

        static IDS: std::sync::Mutex<Vec<crate::model::StackId>> =
            std::sync::Mutex::new(Vec::new());
        extern "C" fn take() -> bool {
            let id = capture(std::panic::Location::caller()).map(|stack| stack.id);
            IDS.lock().map(|mut ids| ids.extend(id)).is_ok()
        }
        // While they all live, they have stacks of their own.
        let all_alive = Barrier::new(8);
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| (signed(take), all_alive.wait()));
            }
        });
        let ids = IDS.lock().unwrap();
        assert_eq!(*ids, [ids[0]; 8]);
        assert_eq!(trie::proved().iter().filter(|id| **id == ids[0]).count(), 1);
    }
}
