//! The auto traits of the types that become parts of a library's own, stated outright.
//!
//! The compiler would otherwise prove them field by field, through the whole ledger, each time that the
//! application spawns a future. That counts against its recursion limit.

/// For a struct, with the types of all its fields.
macro_rules! state_auto_traits {
    ($name:ty: $($field:ty),+) => {
        const _: fn() = || {
            fn is_thread_safe<T: Send + Sync>() {}
            $(is_thread_safe::<$field>();)+
        };
        #[allow(unsafe_code)]
        // SAFETY: each field is, as is checked above.
        unsafe impl Send for $name {}
        #[allow(unsafe_code)]
        // SAFETY: the same.
        unsafe impl Sync for $name {}
        impl Unpin for $name {}
        impl std::panic::UnwindSafe for $name {}
        impl std::panic::RefUnwindSafe for $name {}
    };
}

pub(crate) use state_auto_traits;
