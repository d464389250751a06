//! Every pool with 16 slots of a connection that does nothing, and no health check that can be off.

use std::{convert::Infallible, hint::black_box, ops::Deref, sync::Arc};

use crate::sqlx_driver::Driver;

pub(crate) const SLOTS: usize = 16;

pub(crate) trait AsyncPool: Clone + Send + Sync + 'static {
    /// Opens it, inside a runtime.
    fn open() -> Self;

    fn checkout(&self)
    -> impl Future<Output = Result<impl Deref + Send, impl Sized + Send>> + Send;
}

pub(crate) trait BlockingPool: Sync {
    fn open() -> Self;

    fn checkout(&self) -> impl Deref;
}

/// Uses the connection once, as every real holder does.
#[inline(always)]
pub(crate) fn touch<E>(checkout: Result<impl Deref, E>) -> impl Deref {
    let Ok(connection) = checkout else { panic!("a checkout failed") };
    black_box(&*connection);
    connection
}

pub(crate) struct Noop;

impl poolscope::Manager for Noop {
    type Connection = u64;
    type Error = Infallible;

    async fn connect(&self) -> Result<u64, Infallible> {
        Ok(0)
    }
}

impl asyncband::pool::ManageObject for Noop {
    type Object = u64;
    type Error = Infallible;

    async fn create(&self) -> Result<u64, Infallible> {
        Ok(0)
    }

    async fn is_recyclable(
        &self,
        _: &mut u64,
        _: &asyncband::pool::ObjectStatus,
    ) -> Result<(), Infallible> {
        Ok(())
    }
}

impl deadpool::managed::Manager for Noop {
    type Type = u64;
    type Error = Infallible;

    async fn create(&self) -> Result<u64, Infallible> {
        Ok(0)
    }

    async fn recycle(
        &self,
        _: &mut u64,
        _: &deadpool::managed::Metrics,
    ) -> deadpool::managed::RecycleResult<Infallible> {
        Ok(())
    }
}

impl bb8::ManageConnection for Noop {
    type Connection = u64;
    type Error = Infallible;

    async fn connect(&self) -> Result<u64, Infallible> {
        Ok(0)
    }

    async fn is_valid(&self, _: &mut u64) -> Result<(), Infallible> {
        Ok(())
    }

    fn has_broken(&self, _: &mut u64) -> bool {
        false
    }
}

impl r2d2::ManageConnection for Noop {
    type Connection = u64;
    type Error = Infallible;

    fn connect(&self) -> Result<u64, Infallible> {
        Ok(0)
    }

    fn is_valid(&self, _: &mut u64) -> Result<(), Infallible> {
        Ok(())
    }

    fn has_broken(&self, _: &mut u64) -> bool {
        false
    }
}

macro_rules! async_pool {
    ($name:ident = $pool:ty, $get:ident, $open:expr) => {
        pub(crate) type $name = $pool;

        impl AsyncPool for $pool {
            fn open() -> Self {
                $open
            }

            #[inline(always)]
            fn checkout(
                &self,
            ) -> impl Future<Output = Result<impl Deref + Send, impl Sized + Send>> + Send {
                self.$get()
            }
        }
    };
}

async_pool!(Native = poolscope::Pool<Noop>, get, Self::builder(Noop).max_size(SLOTS).validate(false).build().unwrap());
async_pool!(
    Asyncband = Arc<asyncband::pool::bounded::Pool<Noop>>,
    get,
    asyncband::pool::bounded::Pool::new(asyncband::pool::bounded::PoolConfig::new(SLOTS), Noop)
);

/// An upstream pool and its drop-in are opened by the same code.
macro_rules! pairs {
    ($deadpool:ident = $d:ident, $bb8:ident = $b:ident, $sqlx:ident = $s:ident, $r2d2:ident = $r:ident) => {
        async_pool!($deadpool = $d::managed::Pool<Noop>, get, Self::builder(Noop).max_size(SLOTS).build().unwrap());
        async_pool!(
            $bb8 = $b::Pool<Noop>,
            get,
            Self::builder().max_size(SLOTS as u32).test_on_check_out(false).build_unchecked(Noop)
        );
        async_pool!(
            $sqlx = $s::Pool<Driver>,
            acquire,
            $s::pool::PoolOptions::new()
                .max_connections(SLOTS as u32)
                .test_before_acquire(false)
                .connect_lazy_with(Driver)
        );

        pub(crate) type $r2d2 = $r::Pool<Noop>;

        impl BlockingPool for $r2d2 {
            fn open() -> Self {
                Self::builder().max_size(SLOTS as u32).test_on_check_out(false).build(Noop).unwrap()
            }

            #[inline(always)]
            fn checkout(&self) -> impl Deref {
                touch(self.get())
            }
        }
    };
}

pairs!(Deadpool = deadpool, Bb8 = bb8, Sqlx = sqlx, R2d2 = r2d2);
pairs!(
    OurDeadpool = poolscope_deadpool,
    OurBb8 = poolscope_bb8,
    OurSqlx = poolscope_sqlx,
    OurR2d2 = poolscope_r2d2
);
