//! Rough traffic on the native pool and two drop-ins.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::Result;
use poolscope::postgres::Postgres;
use poolscope_deadpool_postgres as deadpool;
use poolscope_sqlx as sqlx;
use tokio::{task::JoinSet, time::timeout};

pub(crate) const SIZE: usize = 6;
pub(crate) const PLANNED_PANIC: &str = "a planned panic";
const CALLERS: u64 = 36;
const QUERY: &str = "SELECT pg_sleep(0.001)";

pub(crate) struct Load {
    native: poolscope::Pool<Postgres>,
    sqlx: sqlx::PgPool,
    deadpool: deadpool::Pool,
    checkouts: [AtomicU64; 3],
    panics: AtomicU64,
}

pub(crate) struct Running {
    callers: JoinSet<()>,
    is_over: Arc<AtomicBool>,
}

enum Connection {
    Native(poolscope::Pooled<Postgres>),
    Sqlx(sqlx::pool::PoolConnection<sqlx::Postgres>),
    Deadpool(Box<deadpool::Client>),
}

impl Load {
    pub(crate) fn open(url: &str) -> Result<Arc<Self>> {
        let manager =
            deadpool::ManagerConfig { recycling_method: deadpool::RecyclingMethod::Verified };
        let config = deadpool::Config {
            url: Some(url.into()),
            manager: Some(manager),
            ..Default::default()
        };
        Ok(Arc::new(Self {
            native: poolscope::Builder::parse(url)?.max_size(SIZE).build()?,
            sqlx: sqlx::postgres::PgPoolOptions::new()
                .max_connections(SIZE as u32)
                .connect_lazy(url)?,
            deadpool: config.builder(tokio_postgres::NoTls)?.max_size(SIZE).build()?,
            checkouts: Default::default(),
            panics: AtomicU64::new(0),
        }))
    }

    /// By pool, in the order of their building.
    pub(crate) fn checkouts(&self) -> [u64; 3] {
        self.checkouts.each_ref().map(|count| count.load(Relaxed))
    }

    pub(crate) fn panics(&self) -> u64 {
        self.panics.load(Relaxed)
    }

    async fn checkout(&self, pool: usize) -> Result<Connection> {
        let connection = match pool {
            0 => Connection::Native(self.native.get().await?),
            1 => Connection::Sqlx(self.sqlx.acquire().await?),
            _ => Connection::Deadpool(Box::new(self.deadpool.get().await?)),
        };
        self.checkouts[pool].fetch_add(1, Relaxed);
        Ok(connection)
    }

    async fn request(self: Arc<Self>, pool: usize, panics: bool) -> Result<()> {
        let mut connection = self.checkout(pool).await?;
        connection.query().await?;
        if panics {
            self.panics.fetch_add(1, Relaxed);
            std::panic::panic_any(PLANNED_PANIC);
        }
        Ok(())
    }

    /// A third of the requests are cancelled at a random moment, and one in a hundred panics.
    pub(crate) fn start(self: &Arc<Self>) -> Running {
        let (mut callers, is_over) = (JoinSet::new(), Arc::new(AtomicBool::new(false)));
        for seed in 0..CALLERS {
            let (load, is_over, mut random) =
                (self.clone(), is_over.clone(), fastrand::Rng::with_seed(seed));
            callers.spawn(async move {
                while !is_over.load(Relaxed) {
                    let limit = if random.u8(..3) == 0 { random.u64(..6) } else { 2_000 };
                    let request = load.clone().request(seed as usize % 3, random.u8(..100) == 0);
                    let _failed =
                        tokio::spawn(timeout(Duration::from_millis(limit), request)).await;
                }
            });
        }
        Running { callers, is_over }
    }

    /// Holds all the slots of all the pools at once, and uses each.
    pub(crate) async fn take_every_slot(&self) -> Result<()> {
        let mut all = Vec::new();
        for slot in 0..3 * SIZE {
            all.push(timeout(Duration::from_secs(20), self.checkout(slot % 3)).await??);
            all[slot].query().await?;
        }
        Ok(())
    }
}

impl Connection {
    async fn query(&mut self) -> Result<()> {
        match self {
            Self::Native(connection) => connection.batch_execute(QUERY).await?,
            Self::Sqlx(connection) => _ = sqlx::query(QUERY).execute(&mut **connection).await?,
            Self::Deadpool(connection) => connection.batch_execute(QUERY).await?,
        }
        Ok(())
    }
}

impl Running {
    pub(crate) async fn stop(self) {
        self.is_over.store(true, Relaxed);
        self.callers.join_all().await;
    }
}
