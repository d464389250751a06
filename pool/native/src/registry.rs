//! Many pools, found by their connection strings.

use std::{collections::BTreeMap, fmt};

use parking_lot::Mutex;

use crate::{Builder, ConfigError, FromConnectionString, Manager, Pool, settings::tidy};

type Describe<M> = fn(&str) -> Result<Builder<M>, ConfigError>;

/// Gives the same pool for the same connection string. It can be a `static`.
///
/// ```
/// use poolscope::{Registry, sqlite::Sqlite};
///
/// static POOLS: Registry<Sqlite> = Registry::new();
///
/// let pool = POOLS.pool("sqlite::memory:?max_pool_size=4")?;
/// assert_eq!(pool.name(), POOLS.pool("sqlite::memory:?max_pool_size=4")?.name());
/// assert_eq!(POOLS.pools().len(), 1);
/// # Ok::<(), poolscope::ConfigError>(())
/// ```
pub struct Registry<M: Manager> {
    describe: Describe<M>,
    pools: Mutex<BTreeMap<String, Pool<M>>>,
}

impl<M: FromConnectionString> Registry<M> {
    /// An empty registry that describes its pools with [`Builder::parse`].
    pub const fn new() -> Self {
        Self::with(Builder::parse)
    }
}

impl<M: FromConnectionString> Default for Registry<M> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: Manager> Registry<M> {
    /// An empty registry that describes its pools with `describe`, such as to add TLS.
    ///
    /// ```
    /// use poolscope::{Builder, Registry, sqlite::Sqlite};
    ///
    /// static POOLS: Registry<Sqlite> = Registry::with(|url| Ok(Builder::parse(url)?.max_size(2)));
    ///
    /// assert_eq!(POOLS.pool("sqlite::memory:")?.counts().max, Some(2));
    /// # Ok::<(), poolscope::ConfigError>(())
    /// ```
    pub const fn with(describe: fn(&str) -> Result<Builder<M>, ConfigError>) -> Self {
        Self { describe, pools: Mutex::new(BTreeMap::new()) }
    }

    /// The pool for `connection_string`, which is started if there is none or it was closed.
    #[track_caller]
    pub fn pool(&self, connection_string: &str) -> Result<Pool<M>, ConfigError> {
        let key = tidy(connection_string)?;
        let open = |pools: &BTreeMap<String, Pool<M>>| {
            pools.get(key).filter(|pool| !pool.is_closed()).cloned()
        };
        if let Some(pool) = open(&self.pools.lock()) {
            return Ok(pool);
        }
        let builder = (self.describe)(key)?;
        let mut pools = self.pools.lock();
        if let Some(pool) = open(&pools) {
            return Ok(pool);
        }
        let pool = builder.build()?;
        let _closed = pools.insert(key.to_owned(), pool.clone());
        drop(pools);
        Ok(pool)
    }

    /// Every pool.
    pub fn pools(&self) -> Vec<Pool<M>> {
        self.pools.lock().values().cloned().collect()
    }

    /// How many connections one pool has, counting those being opened. 0 if there is no such pool.
    pub fn size(&self, connection_string: &str) -> usize {
        self.find(connection_string).map_or(0, |pool| pool.counts().total)
    }

    /// How many connections all the pools have.
    pub fn total_size(&self) -> usize {
        self.pools().iter().map(|pool| pool.counts().total).sum()
    }

    /// [Clears](Pool::clear) one pool, and says whether there is one.
    pub fn clear(&self, connection_string: &str) -> bool {
        self.find(connection_string).inspect(Pool::clear).is_some()
    }

    /// [Clears](Pool::clear) every pool.
    pub fn clear_all(&self) {
        self.pools().iter().for_each(Pool::clear);
    }

    /// Forgets one pool. It closes when its last handle is dropped.
    pub fn remove(&self, connection_string: &str) -> Option<Pool<M>> {
        self.pools.lock().remove(tidy(connection_string).ok()?)
    }

    fn find(&self, connection_string: &str) -> Option<Pool<M>> {
        self.pools.lock().get(tidy(connection_string).ok()?).cloned()
    }
}

impl<M: Manager> fmt::Debug for Registry<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.pools()).finish()
    }
}
