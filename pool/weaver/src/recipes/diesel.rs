//! diesel and diesel-async, whose managers know what their pools do not.

use super::{Section, Version, addressed, file};
use crate::edit::{Edit, append, body};

pub(super) const GIVES: &str = "its statements, the names of its pools, and `dirty-return`";

pub(super) fn blocking(_: Version) -> Vec<Section> {
    let addressed = addressed(
        "impl<T> TRAIT for ConnectionManager<T>",
        "::@::Target::address(&self.database_url)",
    );
    vec![
        file(&["src/r2d2.rs"], [addressed]),
        file(&["src/connection/transaction_manager.rs"], [open_transaction()]),
        file(&["src/connection/instrumentation.rs"], statements()).optional(),
    ]
}

/// As the instrumentation of a connection that has none. diesel-async asks the same function.
fn statements() -> [Edit; 2] {
    let template = "let theirs: Option<Box<dyn Instrumentation>> = $;
        let statements = ::@::statements_of_new_connection();
        if theirs.is_some() || !statements.is_on() { return theirs; }
        Some(Box::new(@_Statements(statements, Default::default(), Default::default())))";
    let items = "struct @_Statements(::@::Statements, ::@::Running, ::@::Dialect);

        impl Instrumentation for @_Statements {
            fn on_connection_event(&mut self, event: InstrumentationEvent<'_>) {
                match event {
                    InstrumentationEvent::StartQuery { query } => self.1 = self.0.begin_displayed(&query, self.2),
                    InstrumentationEvent::StartEstablishConnection { url } => {
                        self.2 = ::@::Dialect::of_url(url);
                        ::@::connects_to(|| ::@::Target::address(url));
                    }
                    InstrumentationEvent::FinishQuery { .. } => self.1 = Default::default(),
                    _ => {}
                }
            }
        }";
    [body("get_default_instrumentation", template), append(items)]
}

pub(super) fn asynchronous(_: Version) -> Vec<Section> {
    let addressed = addressed(
        "impl<C> TRAIT for AsyncDieselConnectionManager<C>",
        "::@::Target::address(&self.connection_url)",
    );
    vec![
        file(&["src/pooled_connection/mod.rs"], [addressed]),
        file(&["src/transaction_manager.rs"], [open_transaction()]),
    ]
}

fn open_transaction() -> Edit {
    body(
        "TransactionManager::is_broken_transaction_manager|AnsiTransactionManager::is_broken_transaction_manager",
        "let is_broken = (|| $)(); if is_broken { ::@::found_open_transaction() } is_broken",
    )
    .optional()
}
