//! What a pool says of itself, and the name that it gets.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crate::{
    follow::FollowedPool,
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
    /// Whether its manager may have a target of its own, which shows only once it connects.
    pub target_may_differ: bool,
    /// The name of its connections' type, if its holds are to be followed.
    pub followed_as: Option<&'static str>,
}

impl PoolSpec {
    pub(super) fn into_pool(self, built_at: Origin) -> Watched {
        static IDS: AtomicU64 = AtomicU64::new(1);
        let Self { library, max, min, max_idle, runtime_bound, checks_by_itself, .. } = self;
        let target = self.target.as_deref().map(clean_target);
        let name = self.name.as_deref().and_then(clean_name);
        let name = name.or_else(|| name_of_target(target.as_deref()?));
        let name = name.or_else(|| name_of_module(built_at));
        let name = name.or(self.last_resort_name).unwrap_or_else(|| library.to_owned());
        let (id, built_by) = (IDS.fetch_add(1, Relaxed), std::thread::current().id());
        let target = target.map(OnceLock::from).unwrap_or_default();
        let identity = Identity {
            id,
            library,
            target,
            built_at,
            runtime_bound,
            checks_by_itself,
            target_may_differ: self.target_may_differ,
            built_by,
        };
        Watched::new(
            identity,
            name,
            self.followed_as.map(|connection| FollowedPool::new(id, built_at, connection)),
            Ledger::new(Limits { max, min, max_idle }, self.hold_threshold),
        )
    }
}

pub(super) fn clean_name(name: &str) -> Option<String> {
    (!name.trim().is_empty()).then(|| text::kept(name, MAX_NAME_LENGTH))
}

pub(super) fn clean_target(target: &str) -> String {
    text::kept(target, MAX_NAME_LENGTH)
}

/// The database's name, else the whole target.
pub(super) fn name_of_target(target: &str) -> Option<String> {
    let database = target.rsplit(['/', '\\']).next();
    let database = database.filter(|name| name.contains(|c: char| !c.is_ascii_digit()));
    clean_name(database.unwrap_or(target))
}

fn name_of_module(built_at: Origin) -> Option<String> {
    let site = stack::site_in_application(built_at.location)?;
    let mut parts = site.file.trim_end_matches(".rs").rsplit('/');
    parts.find(|part| !["mod", "lib", "main", "src", ""].contains(part)).map(str::to_owned)
}
