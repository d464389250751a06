//! The shared library that this code may be a part of.

/// Keeps it loaded through `dlclose`, which would take the code from under our threads.
#[cfg(all(unix, not(miri)))]
#[allow(unsafe_code)]
pub(crate) fn keep_loaded() {
    use libc::{RTLD_LAZY, RTLD_NODELETE, RTLD_NOLOAD};

    // SAFETY: all zeros is a valid `Dl_info`, and on success its name is null or a C string.
    // With `RTLD_NOLOAD` nothing is loaded, and so no code runs.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_found = libc::dladdr(keep_loaded as *const _, &mut info) != 0;
        if is_found
            && !info.dli_fname.is_null()
            && libc::dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE).is_null()
        {
            // It is the program itself. The application's next `dlerror` must not tell of that.
            libc::dlerror();
        }
    }
}

#[cfg(not(all(unix, not(miri))))]
pub(crate) fn keep_loaded() {}
