//! The file that an address was loaded from, and its bytes.
#![allow(unsafe_code)]

use std::{
    ffi::{CStr, OsStr, c_int, c_void},
    os::unix::ffi::OsStrExt,
    path::PathBuf,
    slice,
};

use crate::stack::mapping;

#[derive(PartialEq, Eq)]
pub(super) struct Loaded {
    path: PathBuf,
    /// How far from its own addresses it was loaded.
    pub(super) bias: usize,
    /// Its program headers, which tell it from another file that has its path by now.
    headers: Vec<u8>,
}

type Search = (usize, Option<Loaded>);

impl Loaded {
    pub(super) fn at(address: usize) -> Option<Self> {
        let mut search: Search = (address, None);
        // SAFETY: `visit` does not unwind, and `search` outlives the call.
        unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
        search.1
    }

    pub(super) fn map(&self) -> Option<&'static [u8]> {
        let bytes = mapping::map(&self.path)?;
        // Linkers put the program headers right after the file's own.
        let own_header = if cfg!(target_pointer_width = "64") { 64 } else { 52 };
        bytes.get(own_header..)?.starts_with(&self.headers).then_some(bytes)
    }
}

/// Takes what [`Loaded::map`] gave out of this process's resident memory, until it is read again.
pub(super) fn release(bytes: &'static [u8]) {
    // SAFETY: pages of a file that were never written come back as they were.
    unsafe { libc::madvise(bytes.as_ptr().cast_mut().cast(), bytes.len(), libc::MADV_DONTNEED) };
}

unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
    // SAFETY: the loader passes a whole record, and our own `Search`.
    let (info, (address, found)) = unsafe { (&*info, &mut *search.cast::<Search>()) };
    if info.dlpi_phdr.is_null() || info.dlpi_name.is_null() {
        return 0;
    }
    // SAFETY: the record has that many headers, which have no padding, and its name is a C string.
    let (segments, headers, name) = unsafe {
        let segments = slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
        let headers = slice::from_raw_parts(info.dlpi_phdr.cast::<u8>(), size_of_val(segments));
        (segments, headers, CStr::from_ptr(info.dlpi_name))
    };
    let bias = info.dlpi_addr as usize;
    let place = address.wrapping_sub(bias);
    let mut segments = segments.iter().filter(|segment| segment.p_type == libc::PT_LOAD);
    if segments.any(|it| place.wrapping_sub(it.p_vaddr as usize) < it.p_memsz as usize) {
        // This is the running program even once a rebuild has replaced it.
        let name = if name.is_empty() { c"/proc/self/exe" } else { name };
        let path = OsStr::from_bytes(name.to_bytes()).into();
        *found = Some(Loaded { path, bias, headers: headers.to_vec() });
    }
    found.is_some().into()
}
