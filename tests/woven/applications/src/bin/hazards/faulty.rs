//! Each comment marks a line that a hazard must name.

use std::sync::Arc;

use futures_util::{SinkExt, StreamExt, stream};
use tokio::{
    process::Command,
    spawn,
    sync::{Mutex, RwLock, Semaphore, mpsc, oneshot},
    task::spawn_blocking,
    time::{sleep, timeout},
};

use crate::{LONG, MOMENT, call_gateway, pools::Db};

pub async fn waits<D: Db>(db: D) {
    for _ in 0..3 {
        every_wait(&db).await;
    }
    tokio::join!(in_a_branch(&db), sleep(MOMENT));
    stream::iter(0..3).for_each_concurrent(3, |_| in_a_batch(&db)).await;
    let _ = timeout(MOMENT * 250, cancelled(&db)).await;
    let mut kept = db.take().await; // handed on
    let worker = async move {
        sleep(MOMENT).await; // handed on: a timer
        D::run(&mut kept, "select 1").await;
    };
    spawn(worker).await.unwrap();
}

async fn every_wait<D: Db>(db: &D) {
    let ((sender, _receiver), (answer, answered)) = (mpsc::channel(8), oneshot::channel());
    let (mut sink, _stream) = futures_channel::mpsc::channel(8);
    answer.send(()).unwrap();
    let mut kept = db.take().await; // every wait
    D::run(&mut kept, "select 1").await;
    call_gateway().await; // every wait: a socket
    sleep(MOMENT).await; // every wait: a timer
    sender.send(1).await.unwrap(); // every wait: room in a bounded channel
    sink.send(1).await.unwrap(); // every wait: room in a bounded channel
    timeout(LONG, answered).await.unwrap().unwrap(); // every wait: a channel
    spawn(async {}).await.unwrap(); // every wait: another task
    spawn_blocking(|| ()).await.unwrap(); // every wait: a blocking job
    Command::new("true").output().await.unwrap(); // every wait: a child process
    timeout(LONG, call_gateway()).await.unwrap(); // every wait: a socket
}

async fn in_a_branch<D: Db>(db: &D) {
    let mut kept = db.take().await; // in a branch
    D::run(&mut kept, "select 1").await;
    call_gateway().await; // in a branch: a socket
    D::run(&mut kept, "select 2").await;
}

async fn in_a_batch<D: Db>(db: &D) {
    let mut kept = db.take().await; // in a batch
    D::run(&mut kept, "select 1").await;
    sleep(MOMENT).await; // in a batch: a timer
}

async fn cancelled<D: Db>(db: &D) {
    let _kept = db.take().await; // cancelled
    sleep(LONG).await; // cancelled: a timer
}

pub async fn orders<D: Db>(db: D, other: D) {
    let cache = Mutex::new(());
    {
        let _first = cache.lock().await;
        let _second = db.take().await; // mutex
    }
    {
        let _first = db.take().await;
        let _second = cache.lock().await; // mutex
    }
    let (settings, limit) = (Arc::<RwLock<()>>::default(), Semaphore::new(4));
    {
        let _first = other.take().await;
        let _second = settings.read().await; // ring
    }
    {
        let _first = settings.write().await;
        let _second = limit.acquire().await; // ring
    }
    {
        let _first = limit.acquire().await;
        let _second = other.take().await; // ring
    }
    {
        let _first = db.take().await;
        let _second = other.take().await; // pools
    }
    let _first = other.take().await;
    let _second = db.take().await; // pools
}

pub async fn strays<D: Db>(db: D) {
    let sessions = Arc::new(std::sync::Mutex::new(Vec::new()));
    let (pool, state) = (db.clone(), sessions.clone());
    let stores = async move {
        let mut kept = pool.take().await; // stored
        D::run(&mut kept, "select 1").await;
        state.lock().unwrap().push(kept);
    };
    spawn(stores).await.unwrap();
    let forgets = async move {
        let mut kept = db.take().await; // forgotten
        D::run(&mut kept, "select 1").await;
        std::mem::forget(kept);
    };
    spawn(forgets).await.unwrap();
}
