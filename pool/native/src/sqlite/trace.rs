//! Has SQLite tell each statement that it begins, without its parameters.
#![allow(unsafe_code)]

use std::{
    cell::RefCell,
    ffi::{CStr, c_int, c_uint, c_void},
    ptr,
};

use poolscope_instrument::recorder::{Dialect, Statements};
use rusqlite::ffi;

thread_local!(static CURRENT: RefCell<Statements> = RefCell::default());

/// Call it before the application's setup, so that a trace of its own takes the place of ours.
pub(super) fn install(sqlite: &rusqlite::Connection) {
    // SAFETY: the handle is open, and `began` has no context and does not unwind.
    unsafe {
        ffi::sqlite3_trace_v2(
            sqlite.handle(),
            ffi::SQLITE_TRACE_STMT as c_uint,
            Some(began),
            ptr::null_mut(),
        )
    };
}

unsafe extern "C" fn began(
    _: c_uint,
    _: *mut c_void,
    statement: *mut c_void,
    sql: *mut c_void,
) -> c_int {
    // SAFETY: for this event they are a prepared statement, and a C string.
    let (own, sql) = unsafe { (ffi::sqlite3_sql(statement.cast()), CStr::from_ptr(sql.cast())) };
    // A trigger's steps and nested statements are told by a copy that has `-- ` before its first line.
    if sql.as_ptr() == own {
        let sql = sql.to_string_lossy();
        let _ = CURRENT.try_with(|current| current.borrow().start(&sql, Dialect::Sqlite));
    }
    0
}

/// The statements of `call` go to `statements`. The last counts as running until the call ends.
pub(super) fn kept<T>(
    statements: &Statements,
    sqlite: &mut rusqlite::Connection,
    call: impl FnOnce(&mut rusqlite::Connection) -> T,
) -> T {
    let (_running, outer) = (statements.guard(), CURRENT.replace(statements.clone()));
    let result = call(sqlite);
    CURRENT.set(outer);
    statements.set_in_transaction(!sqlite.is_autocommit());
    result
}
