//! A manager whose every stage can be told to fail, dawdle, hang or panic.

use std::{
    collections::{HashMap, VecDeque},
    future, io,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use poolscope::{Builder, Condition, ConfigError, ConnectionString, Pool};

/// How long [`Fault::Slow`] takes.
pub(crate) const SLOW: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Stage {
    Connect,
    Validate,
    Examine,
    RollBack,
    Disconnect,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    None,
    Fail,
    Slow,
    Hang,
    Panic,
}

#[derive(Default)]
pub(crate) struct Record {
    pub(crate) opened: usize,
    pub(crate) live: usize,
    pub(crate) most_live: usize,
    calls: HashMap<Stage, usize>,
    next: HashMap<Stage, VecDeque<Fault>>,
    always: HashMap<Stage, Fault>,
}

#[derive(Clone, Default)]
pub(crate) struct Fake(Arc<Mutex<Record>>);

pub(crate) struct Conn {
    /// Counted from 1, in the order of opening.
    pub(crate) id: usize,
    pub(crate) is_broken: bool,
    /// What `examine` finds.
    pub(crate) condition: Condition,
    /// Whether only `examine` can tell.
    pub(crate) is_opaque: bool,
    pub(crate) on_drop: Option<Box<dyn FnOnce() + Send + Sync>>,
    fake: Fake,
}

impl Drop for Conn {
    fn drop(&mut self) {
        self.fake.record().live -= 1;
        self.on_drop.take().into_iter().for_each(|hook| hook());
    }
}

impl Fake {
    /// A pool whose settings `describe` changes from the defaults, and its manager.
    #[track_caller]
    pub(crate) fn pool(
        describe: impl FnOnce(Builder<Self>) -> Builder<Self>,
    ) -> (Pool<Self>, Self) {
        // These pools are misused on purpose, and their findings would bury the tests' output.
        tracing_subscriber::fmt().with_writer(io::sink).try_init().ok();
        let fake = Self::default();
        (describe(Pool::builder(fake.clone())).build().unwrap(), fake)
    }

    pub(crate) fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap()
    }

    pub(crate) fn opened(&self) -> usize {
        self.record().opened
    }

    pub(crate) fn live(&self) -> usize {
        self.record().live
    }

    pub(crate) fn clones(&self) -> usize {
        Arc::strong_count(&self.0)
    }

    pub(crate) fn calls(&self, stage: Stage) -> usize {
        self.record().calls.get(&stage).copied().unwrap_or(0)
    }

    pub(crate) fn once(&self, stage: Stage, fault: Fault) {
        self.record().next.entry(stage).or_default().push_back(fault);
    }

    pub(crate) fn always(&self, stage: Stage, fault: Fault) {
        self.record().always.insert(stage, fault);
    }

    pub(crate) fn heal(&self) {
        let mut record = self.record();
        record.next.clear();
        record.always.clear();
    }

    async fn pass(&self, stage: Stage) -> io::Result<()> {
        let fault = {
            let mut record = self.record();
            *record.calls.entry(stage).or_default() += 1;
            let next = record.next.get_mut(&stage).and_then(VecDeque::pop_front);
            next.or(record.always.get(&stage).copied()).unwrap_or(Fault::None)
        };
        match fault {
            Fault::None => {}
            Fault::Fail => return Err(io::ErrorKind::ConnectionRefused.into()),
            Fault::Slow => tokio::time::sleep(SLOW).await,
            Fault::Hang => future::pending().await,
            Fault::Panic => panic!("scripted panic in {stage:?}"),
        }
        Ok(())
    }
}

impl poolscope::Manager for Fake {
    type Connection = Conn;
    type Error = io::Error;

    async fn connect(&self) -> io::Result<Conn> {
        self.pass(Stage::Connect).await?;
        let mut record = self.record();
        record.opened += 1;
        record.live += 1;
        record.most_live = record.most_live.max(record.live);
        let (id, condition, fake) = (record.opened, Condition::Clean, self.clone());
        Ok(Conn { id, is_broken: false, condition, is_opaque: false, on_drop: None, fake })
    }

    async fn validate(&self, _: &mut Conn) -> io::Result<()> {
        self.pass(Stage::Validate).await
    }

    fn is_broken(&self, conn: &mut Conn) -> bool {
        conn.is_broken
    }

    fn condition(&self, conn: &mut Conn) -> Condition {
        if conn.is_opaque { Condition::Unknown } else { conn.condition }
    }

    async fn examine(&self, conn: &mut Conn) -> io::Result<Condition> {
        self.pass(Stage::Examine).await?;
        conn.is_opaque = false;
        Ok(conn.condition)
    }

    async fn roll_back(&self, conn: &mut Conn) -> io::Result<()> {
        self.pass(Stage::RollBack).await?;
        conn.condition = Condition::Clean;
        Ok(())
    }

    async fn disconnect(&self, _conn: Conn) {
        self.pass(Stage::Disconnect).await.ok();
    }

    fn is_connection_lost(&self, error: &io::Error) -> bool {
        error.kind() == io::ErrorKind::BrokenPipe
    }
}

impl poolscope::FromConnectionString for Fake {
    fn from_connection_string(_: &ConnectionString) -> Result<Self, ConfigError> {
        Ok(Self::default())
    }
}
