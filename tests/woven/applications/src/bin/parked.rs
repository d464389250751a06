//! Holders that each wait in a way of their own. A comment names the way, and marks the line to show.

use std::{
    future::pending,
    pin::pin,
    sync::{Arc, LazyLock},
    time::Duration,
};

use deadpool::unmanaged::{Object, Pool};
use futures_util::{
    StreamExt,
    stream::{self, FuturesUnordered},
};
use tokio::{
    io::AsyncReadExt,
    net::{TcpListener, TcpStream},
    runtime::Builder,
    spawn,
    sync::{Mutex, Notify, mpsc},
    task::{JoinSet, LocalSet, spawn_blocking, spawn_local, yield_now},
    time::{sleep, timeout},
};

const LONG: Duration = Duration::from_secs(3_600);

static POOL: LazyLock<Pool<u8>> = LazyLock::new(|| Pool::from([1]));

async fn get() -> Object<u8> {
    POOL.get().await.unwrap()
}

async fn holder(way: String) {
    let _kept = get().await; // holder
    match &*way {
        "socket" => {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let mut stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
            let _late = timeout(LONG, stream.read_u8()).await; // socket
        }
        "channel" => {
            let (_sender, mut receiver) = mpsc::channel::<()>(1);
            receiver.recv().await; // channel
        }
        "lock" => {
            let lock = Mutex::new(());
            let _first = lock.lock().await;
            let _second = lock.lock().await; // lock
        }
        "task" => spawn(pending::<()>()).await.unwrap(), // task
        "nothing" => pending().await,
        "busy" => std::thread::sleep(LONG),
        "needs-task" => spawn(async { drop(get().await) }).await.unwrap(), // needs-task
        "needs-set" => {
            let mut set = JoinSet::new();
            set.spawn(async { drop(get().await) }); // needs-set
            set.join_next().await;
        }
        "needs-job" => {
            let runtime = tokio::runtime::Handle::current();
            spawn_blocking(move || drop(runtime.block_on(get()))).await.unwrap(); // needs-job
        }
        _ => sleep(LONG).await, // timer
    }
}

async fn sibling() {
    Notify::new().notified().await;
}

async fn stores(cache: &mut Vec<Object<u8>>) {
    cache.push(get().await);
}

async fn hog() {
    sleep(Duration::from_millis(300)).await;
    std::thread::sleep(LONG);
}

/// Holders that hand messages round, and are asked again and again. A lost wake-up would hang it.
async fn relay() {
    let (pool, count) = (Pool::from([0u8; 8]), Arc::new(Mutex::new(0)));
    let (first, mut receiver) = mpsc::channel::<u32>(1);
    for _ in 0..8 {
        let (next, next_receiver) = mpsc::channel(1);
        let mut previous = std::mem::replace(&mut receiver, next_receiver);
        let (pool, count) = (pool.clone(), count.clone());
        spawn(async move {
            let _kept = pool.get().await.unwrap();
            while let Some(number) = previous.recv().await {
                *count.lock().await += 1;
                let steps = [Box::pin(yield_now()), Box::pin(yield_now())];
                steps.into_iter().collect::<FuturesUnordered<_>>().count().await;
                next.send(number + 1).await.unwrap();
            }
        });
    }
    let (start, mut rounds) = (std::time::Instant::now(), 0);
    while start.elapsed() < Duration::from_secs(5) {
        first.send(0).await.unwrap();
        assert_eq!(receiver.recv().await, Some(8));
        rounds += 1;
    }
    assert_eq!(*count.lock().await, rounds * 8);
}

async fn program(way: String) {
    match &*way {
        "main" => holder(way).await,
        "local" => {
            LocalSet::new().run_until(async { spawn_local(holder(way)).await.unwrap() }).await
        }
        "join" => _ = tokio::join!(sibling(), holder(way)),
        "unordered" => {
            let many =
                (0..100).map(
                    async |index| {
                        if index == 50 { holder(way.clone()).await } else { sibling().await }
                    },
                );
            many.collect::<FuturesUnordered<_>>().count().await;
        }
        "buffered" => {
            let mut results = stream::iter([true, false])
                .map(async |is_holder| {
                    if is_holder {
                        holder(way.clone()).await
                    }
                })
                .buffer_unordered(2);
            while results.next().await.is_some() {
                sleep(LONG).await; // buffered
            }
        }
        "select" => {
            let mut kept = pin!(holder(way));
            tokio::select! {
                biased;
                () = &mut kept => {}
                () = yield_now() => sleep(LONG).await, // select
            }
        }
        "stored" => {
            let mut cache = Vec::new();
            stores(&mut cache).await;
            sleep(LONG).await;
        }
        "handed-on" => {
            let _kept = spawn(get()).await; // handed-on
            sleep(LONG).await;
        }
        "hog" => {
            spawn(holder(way));
            spawn(async { drop(get().await) });
            spawn(hog()).await.unwrap(); // hog
        }
        "relay" => relay().await,
        _ => spawn(holder(way)).await.unwrap(),
    }
}

fn main() {
    let way = std::env::args().nth(1).unwrap();
    let mut builder =
        if way == "hog" { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    builder.enable_all().build().unwrap().block_on(program(way));
}
