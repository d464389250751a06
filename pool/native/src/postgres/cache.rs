//! A connection's most recently used prepared statements.

use hashlink::LruCache;
use tokio_postgres::{
    Statement,
    types::{Kind, Type},
};

use super::{sql::Effect, wire::Summary};

/// A longer text is most likely made for the occasion, and costs both sides memory.
const LONGEST: usize = 64 * 1024;

#[derive(Clone)]
pub(super) struct Cached {
    pub(super) statement: Statement,
    pub(super) summary: Summary,
    takes_a_timestamp: bool,
}

/// Where a statement is to run, which decides what a changed schema would cost.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) is_in_transaction: bool,
    pub(super) is_unnamed: bool,
    pub(super) is_in_utc: bool,
}

impl Cached {
    pub(super) fn new(statement: Statement, summary: Summary) -> Self {
        let takes_a_timestamp = statement.params().iter().any(has_timestamp);
        Self { statement, summary, takes_a_timestamp }
    }

    /// Whether it could be prepared and run again if it turned out to be out of date.
    fn is_safe_in(&self, place: Place) -> bool {
        let Place { is_in_transaction, is_unnamed, is_in_utc } = place;
        // A parameter keeps its type. If its column has gained or lost a zone since, the server
        // shifts the value by the session's offset, and says nothing.
        if self.takes_a_timestamp && !is_in_utc {
            return false;
        }
        // The server's error would end a transaction, and a type may be gone.
        let is_built_in = |it: &Type| Type::from_oid(it.oid()).is_some();
        if is_in_transaction && !self.statement.params().iter().all(is_built_in) {
            return false;
        }
        match self.statement.columns() {
            [] => true,
            // Other columns show only once it has run, and are no error of the server's.
            _ if is_unnamed => self.summary.effect == Effect::Reads,
            _ => !is_in_transaction,
        }
    }
}

fn has_timestamp(of: &Type) -> bool {
    match of.kind() {
        Kind::Array(inner) | Kind::Range(inner) | Kind::Multirange(inner) | Kind::Domain(inner) => {
            has_timestamp(inner)
        }
        Kind::Composite(fields) => fields.iter().any(|field| has_timestamp(field.type_())),
        _ => [Type::TIMESTAMP, Type::TIMESTAMPTZ].contains(of),
    }
}

/// Dropping a statement closes it on the server.
pub(super) struct Cache(LruCache<Box<str>, Cached>);

impl Cache {
    pub(super) fn new(size: usize) -> Self {
        Self(LruCache::new(size))
    }

    pub(super) fn get(&mut self, sql: &str, place: Place) -> Option<Cached> {
        self.0.get(sql).filter(|cached| cached.is_safe_in(place)).cloned()
    }

    pub(super) fn insert(&mut self, sql: &str, cached: &Cached) {
        if sql.len() <= LONGEST {
            self.0.insert(sql.into(), cached.clone());
        }
    }

    pub(super) fn remove(&mut self, sql: &str) {
        self.0.remove(sql);
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }
}
