//! Two conversions that deadpool's types leave no safe way to write.
#![allow(unsafe_code)]

use std::{
    any::{TypeId, type_name},
    error::Error,
    mem::{self, ManuallyDrop},
};

use deadpool::managed::{Manager, Object, Pool};
use poolscope_instrument::text::displayed_chain;

/// Prints a manager's error. deadpool asks no trait of it, so only well-known types can be.
pub(super) fn describe<E>(error: &E) -> String {
    macro_rules! known {
        ($type:ty, $print:expr) => {
            if typeid::of::<E>() == TypeId::of::<$type>() {
                // SAFETY: `E` is this type but for lifetimes. None that is listed has any, apart
                // from the bound of a `dyn`, which cannot outlive this borrow.
                let error = unsafe { &*std::ptr::from_ref(error).cast::<$type>() };
                return $print(error);
            }
        };
    }
    known!(std::io::Error, displayed_chain);
    known!(String, String::clone);
    known!(Box<dyn Error + Send + Sync>, |error: &_| displayed_chain(Box::as_ref(error) as &_));
    #[cfg(feature = "_postgres")]
    known!(tokio_postgres::Error, displayed_chain);
    #[cfg(feature = "_redis")]
    known!(redis::RedisError, displayed_chain);
    format!("a `{}`, which `get` returned; `.print_errors()` shows it here", type_name::<E>())
}

/// The same pool, handing out `W`s. deadpool converts only in the other direction.
pub(super) fn rewrap<M: Manager, W: From<Object<M>>>(pool: Pool<M>) -> Pool<M, W> {
    const { assert!(size_of::<Pool<M>>() == size_of::<usize>()) };
    const { assert!(size_of::<Pool<M, W>>() == size_of::<usize>()) };
    // SAFETY: both are one `Arc` of the same `PoolInner<M>`, and a marker for `W`. The assertions
    // leave room for nothing else. The count that `pool` owned passes to the result.
    unsafe { mem::transmute_copy::<Pool<M>, Pool<M, W>>(&ManuallyDrop::new(pool)) }
}
