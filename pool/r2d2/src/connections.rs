//! What is kept of each connection, by r2d2's id.

use poolscope_instrument::recorder::{Caller, Checkout};

pub(crate) struct Connection {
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

#[derive(Default)]
pub(crate) struct Connections {
    /// Sorted, and apart from what checkouts write, so that a search stays in each core's cache.
    ids: Vec<u64>,
    all: Vec<Connection>,
}

impl Connections {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.ids.len()
    }

    /// The ids of those in the pool that have never been checked out through us.
    pub(crate) fn untagged(&self) -> impl Iterator<Item = u64> {
        let is_new = |it: &Connection| !it.tagged && matches!(it.used, Use::Free);
        self.ids.iter().zip(&self.all).filter(move |(_, it)| is_new(it)).map(|(id, _)| *id)
    }

    pub(crate) fn add(&mut self, id: u64) {
        let index = self.ids.partition_point(|other| *other < id);
        self.ids.insert(index, id);
        self.all.insert(index, Connection { used: Use::Free, borrower: None, tagged: false });
    }

    pub(crate) fn remove(&mut self, id: u64) -> Option<Connection> {
        let index = self.ids.binary_search(&id).ok()?;
        self.ids.remove(index);
        Some(self.all.remove(index))
    }

    #[inline]
    pub(crate) fn find(&mut self, id: u64) -> Option<&mut Connection> {
        self.all.get_mut(self.ids.binary_search(&id).ok()?)
    }
}
