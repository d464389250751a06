//! What `#[sqlx::test]` expands to. sqlx still makes, migrates and drops the database.

use std::{any::Any, cell::Cell, fmt, panic::Location, time::Duration};

use futures_util::future::LocalBoxFuture;
use sqlx_core::rt;
pub use upstream::testing::*;
use upstream::{Database, Executor, migrate::Migrate};

use crate::{
    Pool,
    migrate::Migrator,
    pool::{PoolConnection, PoolOptions},
    shared::observer::ConnectOptionsOf,
};

/// How long a finished test's pool gets to close, as in sqlx.
const CLOSE_PATIENCE: Duration = Duration::from_secs(10);

pub struct TestArgs(upstream::testing::TestArgs);

impl TestArgs {
    pub fn new(test_path: &'static str) -> Self {
        Self(upstream::testing::TestArgs::new(test_path))
    }

    pub fn migrator(&mut self, migrator: &Migrator) {
        // sqlx wants it for good. It is a few words for each test.
        self.0.migrator(Box::leak(Box::new(migrator.upstream())));
    }

    pub fn fixtures(&mut self, fixtures: &'static [TestFixture]) {
        self.0.fixtures(fixtures);
    }
}

impl fmt::Debug for TestArgs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TestArgs").field(&self.0.test_path).finish()
    }
}

pub trait TestFn {
    type Output;

    fn run_test(self, args: TestArgs) -> Self::Output;
}

impl<Fut: Future> TestFn for fn() -> Fut {
    type Output = Fut::Output;

    fn run_test(self, args: TestArgs) -> Fut::Output {
        upstream::testing::TestFn::run_test(self, args.0)
    }
}

/// `TestFn` for one signature. `$run` has the test, its path, its location and the arguments.
macro_rules! test_fn {
    ($signature:ty, |$test:ident, $args:ident, $at:ident| $run:expr) => {
        impl<DB, Fut> TestFn for $signature
        where
            DB: TestSupport,
            DB::Connection: Migrate,
            for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
            Fut: Future<Output: TestTermination> + 'static,
        {
            type Output = Fut::Output;

            #[track_caller]
            fn run_test(self, $args: TestArgs) -> Fut::Output {
                let ($test, $at) = (self, Location::caller());
                let test: Test<DB, Fut::Output> = $run;
                let start: Start<DB, Fut::Output> = start::<DB, _>;
                NEXT.set(Some(Box::new(test)));
                upstream::testing::TestFn::run_test(start, $args.0)
            }
        }
    };
}

test_fn!(fn(PoolOptions<DB>, ConnectOptionsOf<DB>) -> Fut, |test, args, _at| {
    Box::new(move |options, target| Box::pin(test(options, target)))
});

test_fn!(fn(Pool<DB>) -> Fut, |test, args, at| with_pool::<DB, _>(args.0.test_path, at, test));

test_fn!(fn(PoolConnection<DB>) -> Fut, |test, args, at| {
    with_pool::<DB, _>(args.0.test_path, at, move |pool| async move {
        let connection = pool.acquire_at(at).await.expect("failed to acquire test pool connection");
        // The test's own, for as long as it takes.
        connection.mark_long_lived();
        test(connection).await
    })
});

type Test<DB, T> =
    Box<dyn FnOnce(PoolOptions<DB>, ConnectOptionsOf<DB>) -> LocalBoxFuture<'static, T>>;

type Start<DB, T> =
    fn(upstream::pool::PoolOptions<DB>, ConnectOptionsOf<DB>) -> LocalBoxFuture<'static, T>;

thread_local! {
    /// sqlx takes a test only as a function pointer, and calls it on the same thread.
    static NEXT: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

fn start<DB: Database, T: 'static>(
    options: upstream::pool::PoolOptions<DB>,
    target: ConnectOptionsOf<DB>,
) -> LocalBoxFuture<'static, T> {
    let test = NEXT.take().and_then(|test| test.downcast::<Test<DB, T>>().ok());
    test.expect("sqlx runs a test on its own thread")(PoolOptions::without_hooks(options), target)
}

fn with_pool<DB: Database, Fut: Future + 'static>(
    path: &'static str,
    at: &'static Location<'static>,
    test: impl FnOnce(Pool<DB>) -> Fut + 'static,
) -> Test<DB, Fut::Output> {
    Box::new(move |options, target| {
        Box::pin(async move {
            // The database's name is a hash; the test's says more.
            let connecting = options.name(path).connect_at(at, target);
            let pool = connecting.await.expect("failed to connect test pool");
            let outcome = test(pool.clone()).await;
            if rt::timeout(CLOSE_PATIENCE, pool.close()).await.is_err() {
                eprintln!("test {path} held onto Pool after exiting");
            }
            outcome
        })
    })
}
