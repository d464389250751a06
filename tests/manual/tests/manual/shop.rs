//! What the examples of `docs/kinds.md` take for granted.

pub(crate) use std::{io, time::Duration};

pub(crate) use futures_util::{StreamExt, TryStreamExt, stream};
use sqlx::{PgExecutor, Postgres, pool::PoolConnection};
pub(crate) use sqlx::{PgPool, postgres::PgPoolOptions};
pub(crate) use tokio::{
    runtime::Runtime,
    task::JoinSet,
    time::{sleep, timeout},
};

pub(crate) struct Shop {
    pub(crate) pool: PgPool,
    pub(crate) url: &'static str,
    pub(crate) cache: tokio::sync::Mutex<()>,
    pub(crate) sessions: std::sync::Mutex<Vec<PoolConnection<Postgres>>>,
    pub(crate) subscribers: std::sync::Mutex<Vec<PgPool>>,
}

macro_rules! steps {
    ($($name:ident($($argument:ty),*) -> $result:ty;)+) => {$(
        pub(crate) async fn $name($(_: $argument),*) -> sqlx::Result<$result> {
            Ok(Default::default())
        }
    )+};
}

steps! {
    build_report(impl PgExecutor<'_>) -> ();
    is_shipped(impl PgExecutor<'_>) -> bool;
    load_orders(impl PgExecutor<'_>) -> Vec<u64>;
    mark_paid(impl PgExecutor<'_>) -> ();
    write_audit(impl PgExecutor<'_>) -> ();
    count_stock(PgPool) -> ();
    import_row(PgPool, u32) -> ();
    charge_card() -> ();
    register_with_vault() -> ();
    send_receipt() -> ();
    upload_export(Vec<u64>) -> ();
}

pub(crate) fn resize_image() -> Vec<u8> {
    Vec::new()
}
