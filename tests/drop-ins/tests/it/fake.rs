//! One manager for all three pools, whose connects and checks fail or hang on command.

use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use deadpool::managed::{Metrics, RecycleResult};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Mode {
    #[default]
    Works,
    Fails,
    Hangs,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Step(Arc<Mutex<Mode>>);

const RETRY: Duration = Duration::from_millis(5);

impl Step {
    pub(crate) fn set(&self, mode: Mode) {
        *self.0.lock().unwrap() = mode;
    }

    fn outcome(&self) -> Option<io::Result<()>> {
        match *self.0.lock().unwrap() {
            Mode::Works => Some(Ok(())),
            Mode::Fails => Some(Err(io::Error::other("the fake server refused"))),
            Mode::Hangs => None,
        }
    }

    async fn run(&self) -> io::Result<()> {
        // As a real server would make it wait.
        tokio::task::yield_now().await;
        loop {
            match self.outcome() {
                Some(outcome) => return outcome,
                None => tokio::time::sleep(RETRY).await,
            }
        }
    }

    fn run_blocking(&self) -> io::Result<()> {
        loop {
            match self.outcome() {
                Some(outcome) => return outcome,
                None => std::thread::sleep(RETRY),
            }
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Fake {
    pub(crate) connect: Step,
    pub(crate) check: Step,
    /// Each connection has a clone.
    links: Arc<()>,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) broken: bool,
    _counted: Arc<()>,
}

impl Fake {
    pub(crate) fn link(&self) -> Link {
        Link { broken: false, _counted: self.links.clone() }
    }

    /// Whether every connection and every other clone of the manager has been dropped.
    pub(crate) fn is_alone(&self) -> bool {
        self.others() == 0
    }

    /// How many connections and other clones of the manager there are.
    pub(crate) fn others(&self) -> usize {
        Arc::strong_count(&self.links) - 1
    }
}

impl bb8::ManageConnection for Fake {
    type Connection = Link;
    type Error = io::Error;

    async fn connect(&self) -> io::Result<Link> {
        self.connect.run().await.map(|()| self.link())
    }

    async fn is_valid(&self, _: &mut Link) -> io::Result<()> {
        self.check.run().await
    }

    fn has_broken(&self, link: &mut Link) -> bool {
        link.broken
    }
}

impl deadpool::managed::Manager for Fake {
    type Type = Link;
    type Error = io::Error;

    async fn create(&self) -> io::Result<Link> {
        self.connect.run().await.map(|()| self.link())
    }

    async fn recycle(&self, link: &mut Link, _: &Metrics) -> RecycleResult<io::Error> {
        if link.broken {
            return Err(io::Error::other("broken").into());
        }
        Ok(self.check.run().await?)
    }
}

impl r2d2::ManageConnection for Fake {
    type Connection = Link;
    type Error = io::Error;

    fn connect(&self) -> io::Result<Link> {
        self.connect.run_blocking().map(|()| self.link())
    }

    fn is_valid(&self, _: &mut Link) -> io::Result<()> {
        self.check.run_blocking()
    }

    fn has_broken(&self, link: &mut Link) -> bool {
        link.broken
    }
}
