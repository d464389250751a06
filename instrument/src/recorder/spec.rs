//! What a pool says of itself, and the name that it gets.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use crate::{
    ledger::{accounts::Ledger, common::Limits, view::Identity},
    stack::{self, Origin},
    text,
    watchdog::Watched,
};

const MAX_NAME_LENGTH: usize = 200;

/// What is known of a pool when it is built.
#[derive(Debug, Clone, Default)]
pub struct PoolSpec {
    /// What does the pooling, such as `sqlx`.
    pub library: &'static str,
    /// Without one, the pool is named after its target, else after the file that builds it.
    pub name: Option<String>,
    /// Its name where no file of the application's builds it; else the library's is.
    pub last_resort_name: Option<String>,
    /// What it connects to, such as `host:5432/shop`.
    pub target: Option<String>,
    /// The most slots; `None` for no limit.
    pub max: Option<usize>,
    /// The size that it refills to.
    pub min: usize,
    /// The most idle connections, where that is less than `max`.
    pub max_idle: Option<usize>,
    /// Over the process's threshold.
    pub hold_threshold: Option<Duration>,
    /// Whether its connections die with the Tokio runtime that opened them.
    pub runtime_bound: bool,
    /// Whether it checks connections in tasks of its own, for which no caller need be waiting.
    pub checks_by_itself: bool,
}

impl PoolSpec {
    pub(super) fn into_pool(self, built_at: Origin) -> Watched {
        static IDS: AtomicU64 = AtomicU64::new(1);
        let Self { library, max, min, max_idle, runtime_bound, checks_by_itself, .. } = self;
        let target = self.target.map(|target| text::kept(&target, MAX_NAME_LENGTH));
        let name = self.name.as_deref().and_then(clean_name);
        let name = name.or_else(|| default_name(target.as_deref(), built_at));
        let name = name.or(self.last_resort_name).unwrap_or_else(|| library.to_owned());
        let (id, built_by) = (IDS.fetch_add(1, Relaxed), std::thread::current().id());
        let identity =
            Identity { id, library, target, built_at, runtime_bound, checks_by_itself, built_by };
        Watched::new(
            identity,
            name,
            Ledger::new(Limits { max, min, max_idle }, self.hold_threshold),
        )
    }
}

pub(super) fn clean_name(name: &str) -> Option<String> {
    (!name.trim().is_empty()).then(|| text::kept(name, MAX_NAME_LENGTH))
}

/// The database's name, else the whole target, else the module that builds the pool.
fn default_name(target: Option<&str>, built_at: Origin) -> Option<String> {
    let database = target.and_then(|target| target.rsplit(['/', '\\']).next());
    let database = database.filter(|name| name.contains(|c: char| !c.is_ascii_digit()));
    let module = stack::site_in_application(built_at.location).and_then(|site| {
        let parts = site.file.trim_end_matches(".rs").rsplit('/');
        let mut telling = parts.filter(|part| !["mod", "lib", "main", "src", ""].contains(part));
        telling.next().map(str::to_owned)
    });
    database.or(target).and_then(clean_name).or(module)
}
