//! The future of one checkout.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use pin_project_lite::pin_project;
use upstream::{Database, Error};

use super::{Pool, PoolConnection};
use crate::shared::observer::{Line, Wait};

const ENDED: &str = "an acquire is not polled after its end";

type Acquired<DB> = Result<upstream::pool::PoolConnection<DB>, Error>;

pin_project! {
    /// Written by hand: an `async` block would hold sqlx's large future twice.
    #[project = Projected]
    pub(super) enum Acquiring<DB: Database, F> {
        Unrecorded { #[pin] future: F },
        Recorded { #[pin] future: F, wait: Wait, pool: Option<Pool<DB>> },
    }
}

pub(super) fn start<DB: Database>(
    pool: &Pool<DB>,
    at: Line,
) -> Acquiring<DB, impl Future<Output = Acquired<DB>> + use<DB>> {
    match pool.observer() {
        None => Acquiring::Unrecorded { future: pool.upstream().acquire() },
        Some(_) => Acquiring::Recorded {
            future: pool.upstream().acquire(),
            wait: Wait::new(at),
            pool: Some(pool.clone()),
        },
    }
}

impl<DB: Database, F: Future<Output = Acquired<DB>>> Future for Acquiring<DB, F> {
    type Output = Result<PoolConnection<DB>, Error>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project() {
            Projected::Unrecorded { future } => {
                future.poll(context).map_ok(PoolConnection::unrecorded)
            }
            Projected::Recorded { future, wait, pool } => {
                let observer = pool.as_ref().and_then(Pool::observer).expect(ENDED);
                let (connection, attempt) = ready!(wait.poll(observer, future, context))?;
                let (record, pool) =
                    (attempt.granted(observer.recorder()), pool.take().expect(ENDED));
                Poll::Ready(Ok(PoolConnection::recorded(connection, record, pool)))
            }
        }
    }
}
