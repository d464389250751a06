//! Reads a program's debug information, and of that only the compilation units that a stack is in.
//!
//! The `backtrace` crate parses and keeps the head of every unit, of which a large program has
//! thousands. It remains for what is not read here: compressed, split or separate information.

mod file;
mod index;
mod shortcuts;
#[cfg(test)]
mod tests;
mod types;
mod unit;

use std::sync::{Mutex, MutexGuard, PoisonError};

use file::Loaded;
use index::Index;
use unit::{CallSite, Symbol};

use super::call::Signature;
use crate::settings::environment;

/// A file of the process. Each is mapped once, and for good.
struct Known {
    loaded: Loaded,
    /// `None` if it cannot be read here.
    bytes: Option<&'static [u8]>,
    index: Option<Index>,
}

/// Taken only in the section for symbols, so that a forked child knows whether it may.
fn files() -> MutexGuard<'static, Vec<Known>> {
    static FILES: Mutex<Vec<Known>> = Mutex::new(Vec::new());
    FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The functions at the call that returns to `address`, innermost first. `None` if that is for
/// `backtrace` to say.
pub(super) fn symbols_at(address: usize) -> Option<Vec<Symbol>> {
    with_index(address, Index::symbols_at)
}

/// Of the function there, outside `inner` others that were inlined into it.
pub(super) fn signature_at(address: usize, inner: usize) -> Option<Signature> {
    with_index(address, |index, call| index.signature_at(call, inner))
}

/// The mangled name that the symbol table has for the outermost of them.
pub(super) fn name_at(address: usize) -> Option<&'static [u8]> {
    with_index(address, Index::name_at)
}

/// Gives `read` the index of the file that `address` is in, and the call's place within that.
fn with_index<T>(
    address: usize,
    read: impl FnOnce(&mut Index, CallSite) -> Option<T>,
) -> Option<T> {
    let call = address.checked_sub(1).filter(|_| !environment::get().is_portable)?;
    let loaded = Loaded::at(call)?;
    let mut files = files();
    let at = files.iter().position(|known| known.loaded == loaded).unwrap_or_else(|| {
        files.push(Known { bytes: loaded.map(), loaded, index: None });
        files.len() - 1
    });
    let Known { loaded, bytes, index } = &mut files[at];
    let mapped = (*bytes)?;
    if index.is_none() {
        *index = Index::new(mapped);
    }
    let in_file = |address: usize| address.wrapping_sub(loaded.bias) as u64;
    let call =
        CallSite { address: in_file(call), start: shortcuts::function_start(address).map(in_file) };
    let answer = index.as_mut().and_then(|index| read(index, call));
    bytes.take_if(|_| index.is_none());
    // The pages that were read would count as the application's memory.
    file::release(mapped);
    answer
}

pub(super) fn forget_indexes() {
    files().iter_mut().for_each(|known| known.index = None);
}
