//! Books that are lent for ever and used again, so that a ticket needs no reference count.
//!
//! A book goes back only once its pool has no handle and no ticket. The shelf is as large as the
//! most pools that there have been at once.

use parking_lot::Mutex;

use super::{Lock, book::Book, usage::Usage};

pub(crate) type SharedBook = &'static Lock<Book>;

/// The part of a slot that lies outside the lock. A slot's ticket is just its address.
#[repr(align(64))]
pub(super) struct Card {
    pub(super) book: SharedBook,
    pub(super) slot: u32,
    pub(super) usage: Usage,
}

static SPARE: Mutex<Vec<SharedBook>> = Mutex::new(Vec::new());

/// A blank book.
pub(super) fn take() -> SharedBook {
    let spare = SPARE.lock().pop();
    spare.unwrap_or_else(|| Box::leak(Box::default()))
}

pub(super) fn put_back(book: SharedBook) {
    let _written = book.lock().erase();
    SPARE.lock().push(book);
}
