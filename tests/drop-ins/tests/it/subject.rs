//! The three pools behind one trait, so that each behaviour is tested once for all.

use std::{ops::DerefMut, time::Duration};

use poolscope_instrument::model::Site;
use r2d2::Hold;

use crate::{
    fake::{Fake, Link},
    observe::at,
};

pub(crate) trait Subject: Clone + Send + Sync + 'static {
    type Guard: DerefMut<Target = Link> + Send;

    /// Its stack then has no line of the caller's.
    const TAKES_ON_ANOTHER_THREAD: bool = false;

    /// A pool that has no connections yet.
    fn build(name: &str, fake: &Fake, max: u32, timeout: Duration) -> Self;
    /// With the line that asked.
    fn take(&self) -> impl Future<Output = Option<(Self::Guard, Site)>> + Send;
    /// Hands the pool over and checks out from the real one.
    fn take_unseen(self) -> impl Future<Output = impl Sized + Send> + Send;
    fn allow(guard: &Self::Guard, threshold: Option<Duration>);
    fn check_all_returned(&self);
}

macro_rules! shared_names {
    () => {
        fn allow(guard: &Self::Guard, threshold: Option<Duration>) {
            match threshold {
                Some(threshold) => guard.set_hold_threshold(threshold),
                None => guard.mark_long_lived(),
            }
        }

        fn check_all_returned(&self) {
            self.assert_no_checkouts();
        }
    };
}

impl Subject for bb8::Pool<Fake> {
    type Guard = bb8::PooledConnection<'static, Fake>;

    fn build(name: &str, fake: &Fake, max: u32, timeout: Duration) -> Self {
        let builder = Self::builder().name(name).max_size(max).connection_timeout(timeout);
        builder.build_unchecked(fake.clone())
    }

    async fn take(&self) -> Option<(Self::Guard, Site)> {
        Some(at!(self.get_owned().await.ok()?))
    }

    async fn take_unseen(self) -> impl Sized + Send {
        let real: real_bb8::Pool<Fake> = self.into();
        real.get_owned().await.unwrap()
    }

    shared_names!();
}

impl Subject for deadpool::managed::Pool<Fake> {
    type Guard = deadpool::managed::Object<Fake>;

    fn build(name: &str, fake: &Fake, max: u32, timeout: Duration) -> Self {
        let builder = Self::builder(fake.clone()).name(name).max_size(max as usize);
        builder.wait_timeout(Some(timeout)).runtime(deadpool::Runtime::Tokio1).build().unwrap()
    }

    async fn take(&self) -> Option<(Self::Guard, Site)> {
        Some(at!(self.get().await.ok()?))
    }

    async fn take_unseen(self) -> impl Sized + Send {
        let real: real_deadpool::managed::Pool<Fake> = self.into();
        (real.get().await.unwrap(), real)
    }

    shared_names!();
}

impl Subject for r2d2::Pool<Fake> {
    type Guard = r2d2::PooledConnection<Fake>;
    const TAKES_ON_ANOTHER_THREAD: bool = true;

    fn build(name: &str, fake: &Fake, max: u32, timeout: Duration) -> Self {
        let builder = Self::builder().name(name).max_size(max).min_idle(Some(0));
        builder.connection_timeout(timeout).build_unchecked(fake.clone())
    }

    async fn take(&self) -> Option<(Self::Guard, Site)> {
        let pool = self.clone();
        tokio::task::spawn_blocking(move || Some(at!(pool.get().ok()?))).await.unwrap()
    }

    async fn take_unseen(self) -> impl Sized + Send {
        let real: real_r2d2::Pool<Fake> = self.into();
        real.get().unwrap()
    }

    shared_names!();
}
