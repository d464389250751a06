//! What `Transaction::begin` takes.

use std::ops::{Deref, DerefMut};

use upstream::Database;

use super::PoolConnection;

#[derive(Debug)]
pub enum MaybePoolConnection<'c, DB: Database> {
    Connection(&'c mut DB::Connection),
    PoolConnection(PoolConnection<DB>),
}

impl<DB: Database> From<PoolConnection<DB>> for MaybePoolConnection<'_, DB> {
    fn from(connection: PoolConnection<DB>) -> Self {
        Self::PoolConnection(connection)
    }
}

impl<'c, DB: Database> From<&'c mut DB::Connection> for MaybePoolConnection<'c, DB> {
    fn from(connection: &'c mut DB::Connection) -> Self {
        Self::Connection(connection)
    }
}

impl<DB: Database> Deref for MaybePoolConnection<'_, DB> {
    type Target = DB::Connection;

    #[track_caller]
    fn deref(&self) -> &DB::Connection {
        match self {
            Self::Connection(borrowed) => borrowed,
            Self::PoolConnection(own) => own,
        }
    }
}

impl<DB: Database> DerefMut for MaybePoolConnection<'_, DB> {
    #[track_caller]
    fn deref_mut(&mut self) -> &mut DB::Connection {
        match self {
            Self::Connection(borrowed) => borrowed,
            Self::PoolConnection(own) => own,
        }
    }
}
