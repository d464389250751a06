//! Finds one function's entry and lines by searching a unit's bytes for the function's address.
//!
//! A walk over a large unit takes seconds in an unoptimised build, and the C library's search does
//! not. Each find is checked by parsing it, and where there is none, the caller walks after all.
#![allow(unsafe_code)]

use std::{ffi::c_void, iter};

use gimli::{
    DebugLine, DebugLineOffset, LineProgramHeader, NativeEndian, Section, UnitOffset, UnitRef,
};

pub(super) type Bytes = gimli::EndianSlice<'static, NativeEndian>;

/// `DW_LNE_set_address`, before its operand.
const SET_ADDRESS: [u8; 3] = [0, 1 + size_of::<usize>() as u8, 2];
/// `DW_LNE_end_sequence`.
const END_SEQUENCE: [u8; 3] = [0, 1, 1];
/// A sequence may set its file and column before its address.
const LONGEST_PRELUDE: usize = 16;

unsafe extern "C" {
    fn _Unwind_FindEnclosingFunction(address: *mut c_void) -> *mut c_void;
}

/// Where the function starts that `address` returns into, by the unwinder's tables.
pub(super) fn function_start(address: usize) -> Option<usize> {
    // SAFETY: it only looks the number up.
    let start = unsafe { _Unwind_FindEnclosingFunction(address as *mut c_void) };
    (!start.is_null()).then(|| start.addr())
}

/// Each place in `bytes` that has `wanted`.
fn places<'a>(bytes: &'a [u8], wanted: &'a [u8]) -> impl Iterator<Item = usize> + 'a {
    let from = move |start: usize| {
        let rest = bytes.get(start..)?;
        // SAFETY: both are slices, with their lengths.
        let found = unsafe {
            libc::memmem(rest.as_ptr().cast(), rest.len(), wanted.as_ptr().cast(), wanted.len())
        };
        (!found.is_null()).then(|| found.addr() - bytes.as_ptr().addr())
    };
    iter::successors(from(0), move |place| from(place + 1))
}

/// The entry of the function that starts at `start`, if that is its first attribute.
pub(super) fn function(unit: UnitRef<'_, Bytes>, start: u64) -> Option<UnitOffset> {
    let first = unit.header.header_size();
    let bytes = unit.header.range_from(UnitOffset(first)..).ok()?.slice();
    let is_function = |&(offset, code_length): &(UnitOffset, usize)| {
        let Ok(mut entries) = unit.entries_raw(Some(offset)) else { return false };
        let form = entries.read_abbreviation().ok().flatten();
        form.is_some_and(|form| {
            let first = form.attributes().first().map(|it| (it.name(), it.form()));
            form.tag() == gimli::DW_TAG_subprogram
                && first == Some((gimli::DW_AT_low_pc, gimli::DW_FORM_addr))
        }) && entries.next_offset().0 == offset.0 + code_length
    };
    let wanted = (start as usize).to_ne_bytes();
    for place in places(bytes, &wanted) {
        // The number of its form, which comes before, has one byte or two.
        let before = |length| Some((UnitOffset(first + place.checked_sub(length)?), length));
        let mut found = [1, 2].into_iter().filter_map(before).filter(is_function);
        if let Some((offset, _)) = found.next() {
            return found.next().is_none().then_some(offset);
        }
    }
    None
}

/// The file's number and the line at `address`, if the function at `start` has a sequence of its own.
pub(super) fn line(
    section: &DebugLine<Bytes>,
    header: &LineProgramHeader<Bytes>,
    start: u64,
    address: u64,
) -> Option<(u64, u64)> {
    let (section, rows) = (section.reader().slice(), header.raw_program_buf().slice());
    let wanted = [&SET_ADDRESS[..], &(start as usize).to_ne_bytes()].concat();
    let place = places(rows, &wanted).next()?;
    let prelude = place.saturating_sub(LONGEST_PRELUDE);
    let begin = match places(&rows[prelude..place], &END_SEQUENCE).last() {
        Some(end) => prelude + end + END_SEQUENCE.len(),
        None if prelude == 0 => 0,
        None => return None,
    };
    let end =
        places(&rows[place + 1..], &SET_ADDRESS).next().map_or(rows.len(), |it| place + 1 + it);

    // A line program of the same head, and that sequence alone.
    let head = section.get(header.offset().0..rows.as_ptr().addr() - section.as_ptr().addr())?;
    let mut program = [head, &rows[begin..end]].concat();
    let length = u32::try_from(program.len() - 4)
        .ok()
        .filter(|_| header.format() == gimli::Format::Dwarf32)?;
    program[..4].copy_from_slice(&length.to_ne_bytes());
    let program = DebugLine::new(&program, NativeEndian);
    let mut rows =
        program.program(DebugLineOffset(0), header.address_size(), None, None).ok()?.rows();

    let mut found = None;
    loop {
        let (_, row) = rows.next_row().ok()??;
        if row.address() > address {
            return found;
        }
        if row.end_sequence() {
            return None;
        }
        found = Some((row.file_index(), row.line().map_or(0, u64::from)));
    }
}
