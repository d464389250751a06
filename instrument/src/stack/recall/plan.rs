//! Lists the slots that an unwinder reads, by following the same call frame information.

use std::{ffi::c_void, slice};

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameOffset, NativeEndian, RegisterRule, UnwindContext,
    UnwindSection,
};

use super::{
    arch::{FRAME_POINTER, STACK_POINTER, VENDOR},
    slots::{Check, Slots},
};

/// Where the caller's frame starts: above the pushed frame pointer and the return address.
pub(super) const CALLER_FRAME: usize = 16;

#[derive(Default)]
pub(super) struct Plan {
    /// Innermost first. Those before a check decide which slot it reads.
    pub(super) checks: Vec<Check>,
    pub(super) addresses: Vec<usize>,
    /// Whether it reaches the thread's first frame.
    pub(super) is_whole: bool,
}

/// How to get from a frame to its caller's.
enum Step {
    Last,
    Next {
        /// Whether `distance` counts from the frame pointer, and not from the stack pointer.
        from_pointer: bool,
        distance: isize,
        /// These two count from the caller's frame.
        saved_pointer: Option<isize>,
        return_address: isize,
    },
}

pub(super) fn derive(slots: Slots) -> Plan {
    let mut plan = Plan::default();
    plan.is_whole = plan.follow(slots).is_some();
    plan
}

impl Plan {
    /// All positions are offsets from the base. `None` at a frame that cannot be proved.
    fn follow(&mut self, slots: Slots) -> Option<()> {
        let mut context = UnwindContext::new();
        let (mut frame, mut pointer_slot, mut return_slot) = (CALLER_FRAME, 0, 8);
        loop {
            let (address, check) = slots.absolute(return_slot)?;
            self.checks.push(check);
            if address == 0 {
                return Some(());
            }
            self.addresses.push(address);
            let Step::Next { from_pointer, distance, saved_pointer, return_address } =
                step(address, &mut context)?
            else {
                return Some(());
            };
            let mut start = frame;
            if from_pointer {
                // This pins a frame of dynamic size or alignment to the extent that it has now.
                let (pointer, check) = slots.relative(pointer_slot)?;
                self.checks.push(check);
                start = pointer;
            }
            frame = start.checked_add_signed(distance).filter(|&next| next > frame)?;
            return_slot = frame.checked_add_signed(return_address)?;
            if let Some(offset) = saved_pointer {
                pointer_slot = frame.checked_add_signed(offset)?;
            }
        }
    }
}

fn step(return_address: usize, context: &mut UnwindContext<usize>) -> Option<Step> {
    let call = return_address - 1;
    let (bytes, offset) = description_of(call)?;
    let mut section = EhFrame::new(bytes, NativeEndian);
    section.set_vendor(VENDOR);
    let bases = BaseAddresses::default().set_eh_frame(bytes.as_ptr() as u64);
    let entry =
        section.fde_from_offset(&bases, EhFrameOffset(offset), EhFrame::cie_from_offset).ok()?;
    if entry.is_signal_trampoline() {
        return None;
    }
    let row = entry.unwind_info_for_address(&section, &bases, context, call as u64).ok()?;
    let return_address = match row.register(entry.cie().return_address_register())? {
        RegisterRule::Undefined => return Some(Step::Last),
        RegisterRule::Offset(offset) => offset as isize,
        _ => return None,
    };
    let &CfaRule::RegisterAndOffset { register, offset } = row.cfa() else { return None };
    let saved_pointer = match row.register(FRAME_POINTER) {
        None | Some(RegisterRule::SameValue) => None,
        Some(RegisterRule::Offset(offset)) => Some(offset as isize),
        Some(_) => return None,
    };
    let is_plain = [STACK_POINTER, FRAME_POINTER].contains(&register);
    (is_plain && row.register(STACK_POINTER).is_none()).then_some(Step::Next {
        from_pointer: register == FRAME_POINTER,
        distance: offset as isize,
        saved_pointer,
        return_address,
    })
}

unsafe extern "C" {
    fn _Unwind_Find_FDE(address: *const c_void, bases: *mut [usize; 3]) -> *const u32;
}

/// The `.eh_frame` bytes from a function's common entry to the end of its own, and the latter's offset.
fn description_of<'a>(address: usize) -> Option<(&'a [u8], usize)> {
    // SAFETY: the unwinder gives null or an entry of a loaded object, which has a frame on this
    // stack and so stays loaded. An entry starts with its length and the distance back to its
    // common entry, in the same section.
    unsafe {
        let entry = _Unwind_Find_FDE(address as *const c_void, &mut [0; 3]);
        if entry.is_null() || entry.read_unaligned() == u32::MAX {
            return None;
        }
        let length = entry.read_unaligned() as usize + 4;
        let offset = (entry.add(1).read_unaligned() as usize).checked_sub(4)?;
        Some((slice::from_raw_parts(entry.cast::<u8>().sub(offset), offset + length), offset))
    }
}
