//! The PostgreSQL driver.

mod copy;
mod listener;

pub use upstream::postgres::*;

pub use self::{
    copy::{PgCopyIn, PgPoolCopyExt, PgPoolCopyIn},
    listener::PgListener,
};

/// A [`Pool`](crate::Pool) for PostgreSQL.
pub type PgPool = crate::Pool<Postgres>;
/// [`PoolOptions`](crate::pool::PoolOptions) for PostgreSQL.
pub type PgPoolOptions = crate::pool::PoolOptions<Postgres>;
/// A [`Transaction`](crate::Transaction) on PostgreSQL.
pub type PgTransaction<'c> = crate::Transaction<'c, Postgres>;
