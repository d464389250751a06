//! What is kept of each connection, by r2d2's id.

use poolscope_instrument::recorder::{Caller, Checkout};

pub(crate) struct Connection {
    id: u64,
    pub(crate) used: Use,
    /// Who took it last, where a refused return means an open transaction.
    pub(crate) borrower: Option<Caller>,
    /// Whether its extensions have a [`Tag`](crate::hold::Tag).
    pub(crate) tagged: bool,
}

pub(crate) enum Use {
    Free,
    Held(Checkout),
    Untracked,
}

/// Sorted by id.
#[derive(Default)]
pub(crate) struct Connections(Vec<Connection>);

impl Connections {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// The ids of those in the pool that have never been checked out through us.
    pub(crate) fn untagged(&self) -> impl Iterator<Item = u64> {
        let is_new =
            |connection: &&Connection| !connection.tagged && matches!(connection.used, Use::Free);
        self.0.iter().filter(is_new).map(|connection| connection.id)
    }

    pub(crate) fn add(&mut self, id: u64) {
        let connection = Connection { id, used: Use::Free, borrower: None, tagged: false };
        self.0.insert(self.0.partition_point(|other| other.id < id), connection);
    }

    pub(crate) fn remove(&mut self, id: u64) -> Option<Connection> {
        Some(self.0.remove(self.position(id)?))
    }

    pub(crate) fn find(&mut self, id: u64) -> Option<&mut Connection> {
        self.position(id).map(|index| &mut self.0[index])
    }

    fn position(&self, id: u64) -> Option<usize> {
        self.0.binary_search_by_key(&id, |connection| connection.id).ok()
    }
}
