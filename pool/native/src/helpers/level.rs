//! One level of a transaction, from its `BEGIN` or savepoint to its end.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::FutureExt;
use poolscope_instrument::{model::CloseReason, recorder};

use super::{Control, Isolation, Transaction, Transactional};
use crate::{ConfigError, Ending, Error, engine::OnReturn, runtime};

/// The deadline of a [`Control`] where no reply timeout is set. A commit can have much to do.
const CONTROL_TIMEOUT: Duration = Duration::from_secs(60);

/// Never reused, so that undoing a savepoint that failed to be set cannot hit an outer one. They
/// start anywhere, so that no statement of the application's names one.
static SAVEPOINTS: LazyLock<AtomicU64> =
    LazyLock::new(|| AtomicU64::new(fastrand::Rng::new().u32(..).into()));

/// An open transaction or savepoint, which is rolled back unless it is ended.
pub(super) struct Level<'a, M: Transactional> {
    pub(super) transaction: &'a mut Transaction<M>,
    /// The savepoint to undo on drop. A whole transaction is left to the connection's return.
    savepoint: Option<u64>,
    location: recorder::Location,
}

/// Why a level is to be undone.
enum Failure<E, D> {
    Closure(E),
    Keeping(Error<D>),
}

impl<'a, M: Transactional> Level<'a, M> {
    pub(super) async fn begin(
        transaction: &'a mut Transaction<M>,
        isolation: Option<Isolation>,
        location: recorder::Location,
    ) -> Result<Self, Error<M::Error>> {
        transaction.isolation = isolation;
        transaction.ask_driver = M::ending;
        *transaction.pooled().on_return() = OnReturn::RollBack;
        let mut level = Self { transaction, savepoint: None, location };
        level.send(Control::Begin(isolation)).await?;
        Ok(level)
    }

    pub(super) async fn nest(
        transaction: &'a mut Transaction<M>,
        isolation: Option<Isolation>,
        location: recorder::Location,
    ) -> Result<Self, Error<M::Error>> {
        if let Some(level) = isolation.filter(|_| isolation != transaction.isolation) {
            return Err(Error::Config(ConfigError::new(format!(
                "a nested transaction cannot change the isolation level; \
                 ask for {level} in the outermost one"
            ))));
        }
        transaction.check_whole()?;
        let savepoint = SAVEPOINTS.fetch_add(1, Relaxed);
        let mut level = Self { transaction, savepoint: Some(savepoint), location };
        match level.send(Control::Savepoint(savepoint)).await {
            Ok(()) => Ok(level),
            Err(error) => Err(level.explain(error)),
        }
    }

    pub(super) async fn end<T, E>(mut self, result: Result<T, E>) -> Result<T, E>
    where
        E: From<Error<M::Error>>,
    {
        if self.transaction.is_vacant() {
            return result.and(Err(Error::ConnectionInUse.into()));
        }
        // Taken, as the statement runs even if this future is dropped while it waits.
        let savepoint = self.savepoint.take();
        let failure = match result {
            Ok(value) => match self.keep(savepoint).await {
                Ok(()) => return Ok(value),
                Err(error) => Failure::Keeping(error),
            },
            Err(error) => Failure::Closure(error),
        };
        self.undo(savepoint).await;
        Err(match (failure, self.transaction.ending()) {
            // The closure's error would be taken to mean that nothing is stored.
            (_, Some(ending)) if ending.may_have_stored() => Error::TransactionEnded(ending).into(),
            (Failure::Closure(error), _) => error,
            (Failure::Keeping(error), _) => self.explain(error).into(),
        })
    }

    async fn keep(&mut self, savepoint: Option<u64>) -> Result<(), Error<M::Error>> {
        self.transaction.check_whole()?;
        self.send(savepoint.map_or(Control::Commit, Control::Release)).await
    }

    /// The first error says more than a failure to roll back, which the return deals with.
    async fn undo(&mut self, savepoint: Option<u64>) {
        if self.is_lost() {
            return;
        }
        let undone = self.send(savepoint.map_or(Control::Rollback, Control::RollbackTo)).await;
        if undone.is_err() && savepoint.is_some() && !self.is_lost() {
            self.transaction.give_up(Ending::SavepointLost);
        }
    }

    /// The ending in place of the driver's error, if that is why a statement failed.
    fn explain(&mut self, error: Error<M::Error>) -> Error<M::Error> {
        match (error, self.transaction.ending()) {
            (Error::Driver(_) | Error::TransactionEnded(_), Some(ending)) => {
                Error::TransactionEnded(ending)
            }
            (error, _) => error,
        }
    }

    fn is_lost(&mut self) -> bool {
        *self.transaction.pooled().on_return() == OnReturn::Close(CloseReason::Broken)
    }

    async fn send(&mut self, control: Control) -> Result<(), Error<M::Error>> {
        let is_last = matches!(control, Control::Commit | Control::Rollback);
        let pooled = self.transaction.pooled();
        let limit = pooled.engine().settings.reply_timeout.unwrap_or(CONTROL_TIMEOUT);
        let (manager, connection) = pooled.parts(self.location);
        let sending = async {
            if is_last {
                manager.finish(connection, control).await
            } else {
                manager.control(connection, control).await
            }
        };
        let reply = runtime::within(Some(limit), sending).await;
        let result = reply.map_err(Error::NoReply).and_then(|reply| reply.map_err(Error::Driver));
        match &result {
            Err(error) => drop(self.transaction.close_if_lost(error)),
            Ok(()) if is_last && *pooled.on_return() == OnReturn::RollBack => {
                *pooled.on_return() = OnReturn::Reuse;
            }
            Ok(()) => {}
        }
        result
    }
}

impl<M: Transactional> Drop for Level<'_, M> {
    fn drop(&mut self) {
        if let Some(savepoint) = self.savepoint
            && !self.transaction.is_vacant()
        {
            let (manager, connection) = self.transaction.parts(self.location);
            manager.control(connection, Control::RollbackTo(savepoint)).now_or_never();
        }
    }
}
