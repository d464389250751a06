//! What is kept of each connection, by r2d2's id.

use poolscope_instrument::ledger::{Caller, Checkout};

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

/// Sorted by id. A hash map would cost a debug build more than r2d2's whole checkout.
#[derive(Default)]
pub(crate) struct Connections(Vec<Connection>);

impl Connections {
    #[inline(always)]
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
        self.0.insert(position(&self.0, id), connection);
    }

    pub(crate) fn remove(&mut self, id: u64) -> Option<Connection> {
        self.find(id)?;
        Some(self.0.remove(position(&self.0, id)))
    }

    #[inline(always)]
    pub(crate) fn find(&mut self, id: u64) -> Option<&mut Connection> {
        let all = self.0.as_mut_slice();
        let [first, ..] = all else { return None };
        // Until connections are replaced, their ids usually run without a gap.
        let mut index = id.wrapping_sub(first.id) as usize;
        if index >= all.len() || all[index].id != id {
            index = position(all, id);
        }
        if index < all.len() && all[index].id == id { Some(&mut all[index]) } else { None }
    }
}

/// Where `id` is or belongs. Unlike `partition_point`, it makes no calls when unoptimised.
#[inline(always)]
fn position(all: &[Connection], id: u64) -> usize {
    let (mut low, mut high) = (0, all.len());
    while low < high {
        let middle = (low + high) / 2;
        if all[middle].id < id {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    low
}
