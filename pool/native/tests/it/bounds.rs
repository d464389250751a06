//! The traits that applications rely on and no signature shows, asserted by the compiler.

use std::{error::Error, fmt::Debug};

use poolscope::{
    Builder, CloseError, ConfigError, ConnectionString, Finding, Get, Idempotent, Manager, Pool,
    Pooled, Registry, Rows, Settings, Snapshot, Subscription, Timeout, Transaction,
    bb8::BridgeError,
    postgres::{self, Postgres},
    sqlite::{self, Sqlite},
};

fn sendable<T: Debug + Send + Unpin>() {}
fn shareable<T: Debug + Send + Sync>() {}
fn value<T: Debug + Clone + Send + Sync + 'static>() {}
fn error<T: Error + Send + Sync + 'static>() {}
fn spawnable(_: impl Future + Send) {}

/// Neither the manager nor its connection need be `Debug`, nor the connection `Sync`.
#[expect(dead_code, reason = "compiling it is the check")]
fn with_any_manager<M: Manager>(pool: Pool<M>, builder: Builder<M>) {
    value::<Pool<M>>();
    shareable::<(Builder<M>, Registry<M>, Idempotent<'_, M>)>();
    sendable::<(Get<'_, M>, Pooled<M>, Transaction<M>, Rows<M, u8>)>();
    error::<poolscope::Error<M::Error>>();
    spawnable(builder.connect());
    spawnable(pool.close());
}

#[expect(dead_code, reason = "compiling it is the check")]
fn with_the_drivers(pool: Pool<Sqlite>) {
    value::<(Builder<Postgres>, Builder<Sqlite>, Settings, ConnectionString)>();
    value::<(Finding, Snapshot, Timeout, CloseError, ConfigError)>();
    shareable::<(Pooled<Postgres>, Pooled<Sqlite>, Subscription)>();
    error::<postgres::Error>();
    error::<BridgeError<std::cell::Cell<u8>>>();
    spawnable(pool.with_connection(async |_| Ok::<_, sqlite::Error>(())));
    spawnable(pool.transaction(async |_| Ok::<_, sqlite::Error>(())));
    spawnable(pool.task_transaction(pool.execute("", ())));
}
