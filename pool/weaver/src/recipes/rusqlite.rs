//! rusqlite, which knows each statement.

use super::{Section, Version, file};
use crate::edit::{Expression::Call, around, before, field, init};

pub(super) fn sections(_: Version) -> Vec<Section> {
    let connection = [
        field("InnerConnection", "::@::Statements"),
        init("InnerConnection::new", "InnerConnection", "::@::statements_of_new_connection()"),
        around(
            "InnerConnection::prepare",
            Call("RawStatement::new"),
            "{ let mut new = $; new.@ = self.@.clone(); new }",
        ),
    ];
    let step = "let __running = match self.@.is_on() && unsafe { ffi::sqlite3_stmt_busy(self.ptr) } == 0 {
        true => self.@.begin(&self.sql().unwrap_or_default().to_string_lossy(), ::@::Dialect::Sqlite),
        false => self.@.resume(),
    };";
    let statement = [
        field("RawStatement", "::@::Statements"),
        init("RawStatement::new", "RawStatement", "Default::default()"),
        before("RawStatement::step", step),
    ];
    vec![file(&["src/inner_connection.rs"], connection), file(&["src/raw_statement.rs"], statement)]
}
