//! What the pool needs to know of a statement, from the core's reader of SQL.

mod effects;

pub(super) use poolscope_instrument::text::sql::{Backslashes, Command, Statements, shape};

pub(super) use self::effects::{Effect, SessionUse};
