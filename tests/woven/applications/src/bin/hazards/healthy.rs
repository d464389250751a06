//! Code that comes close to each hazard, and has none.

use futures_util::{StreamExt, future::join_all, stream};
use sqlx::postgres::{PgListener, PgPool};
use tokio::{
    select, spawn,
    sync::{Mutex, RwLock, mpsc, oneshot},
    time::{sleep, timeout},
};

use crate::{LONG, MOMENT, call_gateway, pools::Db};

pub async fn all<D: Db>(db: D, other: D) {
    for _ in 0..10 {
        with_deadlines(&db).await;
    }
    tokio::join!(in_turn(&db), in_turn(&db), async {
        for _ in 0..10 {
            call_gateway().await;
            sleep(MOMENT).await;
        }
    });
    join_all((0..5).map(|_| in_turn(&db))).await;
    stream::iter(0..10).for_each_concurrent(4, |_| in_turn(&db)).await;
    in_one_order(&db, &other).await;
    handed_on(&db).await;
}

async fn with_deadlines<D: Db>(db: &D) {
    let ((_stop, mut stopped), (_cancel, cancelled)) =
        (mpsc::channel::<()>(1), oneshot::channel::<()>());
    let mut kept = db.take().await;
    timeout(LONG, D::run(&mut kept, "select 1")).await.unwrap();
    select! {
        () = sleep(LONG) => {}
        _ = stopped.recv() => {}
        _ = cancelled => {}
        () = D::run(&mut kept, "select 2") => {}
    }
    D::run(&mut kept, "select 3").await;
}

async fn in_turn<D: Db>(db: &D) {
    for _ in 0..3 {
        sleep(MOMENT).await;
        let mut kept = db.take().await;
        D::run(&mut kept, "select 1").await;
        D::run(&mut kept, "select 2").await;
        drop(kept);
        call_gateway().await;
    }
}

async fn in_one_order<D: Db>(db: &D, other: &D) {
    let (counter, name, settings) = (Mutex::new(0), Mutex::new(0), RwLock::new(()));
    {
        let _first = db.take().await;
        *counter.lock().await += 1;
        drop(settings.read().await);
        let _second = other.take().await;
    }
    // Another mutex of the same type, a lock that nobody writes, and one that is only tried.
    let _locks = (name.lock().await, settings.read().await);
    let _kept = db.take().await;
    drop(name.try_lock());
}

async fn handed_on<D: Db>(db: &D) {
    let mut kept = db.take().await;
    let worker = spawn(async move { D::run(&mut kept, "select 1").await });
    sleep(MOMENT).await;
    worker.await.unwrap();

    let (pool, (sender, receiver)) = (db.clone(), oneshot::channel());
    spawn(async move { drop(sender.send(pool.take().await)) }).await.unwrap();
    let Ok(mut kept) = receiver.await else { return };
    D::run(&mut kept, "select 1").await;
}

/// Holders that are meant to last, and a pool that is a test library's.
pub async fn on_purpose(url: &str) {
    let (pool, _mock) = (PgPool::connect(url).await.unwrap(), wiremock::MockServer::start().await);
    let mut listener = PgListener::connect_with(&pool).await.unwrap();
    listener.listen("news").await.unwrap();
    let mut leader = pool.take().await;
    PgPool::run(&mut leader, "select pg_advisory_lock(1)").await;
    for _ in 0..3 {
        sleep(MOMENT).await;
        PgPool::run(&mut leader, "select 1").await;
    }
    PgPool::run(&mut leader, "select pg_advisory_unlock(1)").await;
}

/// Two jobs that share a helper, and then wait to be looked at.
pub async fn timed<D: Db>(db: D) {
    async fn load<D: Db>(db: &D, pauses: u32) {
        let mut kept = db.take().await; // timed
        D::run(&mut kept, "select pg_sleep(0.3)").await;
        sleep(MOMENT * 50 * pauses).await; // timed: a timer
    }
    async fn export<D: Db>(db: D) {
        load(&db, 6).await;
    }
    async fn search<D: Db>(db: D) {
        load(&db, 0).await;
    }
    spawn(export(db.clone())).await.unwrap();
    let pool = db.clone();
    spawn(async move { search(pool).await }).await.unwrap();
    sleep(LONG).await;
}
