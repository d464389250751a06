//! Runs one group of scenes on one kind of pool. Nothing in them is slow, and nothing is contended.

mod faulty;
mod healthy;
mod mixed;
mod pools;
mod served;

use std::{env, io, net, thread, time::Duration};

use pools::Db;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const MOMENT: Duration = Duration::from_millis(2);
const LONG: Duration = Duration::from_secs(600);

/// Another service, which answers at once.
async fn call_gateway() {
    let door = net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = door.local_addr().unwrap();
    thread::spawn(move || {
        let (mut peer, _) = door.accept().unwrap();
        io::copy(&mut peer.try_clone().unwrap(), &mut peer)
    });
    let mut peer = tokio::net::TcpStream::connect(address).await.unwrap();
    peer.write_u8(1).await.unwrap();
    peer.read_u8().await.unwrap();
}

async fn run<D: Db>(group: &str) {
    let url = env::var("DATABASE_URL").unwrap();
    let (db, other) = (D::open(&url).await, D::open(&url).await);
    match group {
        "waits" => faulty::waits(db).await,
        "orders" => faulty::orders(db, other).await,
        "strays" => faulty::strays(db).await,
        "healthy" => healthy::all(db, other).await,
        "served" => served::all(db).await,
        "timed" => healthy::timed(db).await,
        "two servers" => mixed::two_servers(&url).await,
        "threads" => mixed::threads().await,
        _ => healthy::on_purpose(&url).await,
    }
}

#[tokio::main]
async fn main() {
    let [_, pool, group] = &env::args().collect::<Vec<_>>()[..] else {
        panic!("give a pool and a group")
    };
    match &**pool {
        "sqlx" => run::<sqlx::PgPool>(group).await,
        "sqlx-sqlite" => run::<sqlx::SqlitePool>(group).await,
        "sea-orm" => run::<pools::SeaOrm>(group).await,
        "deadpool-postgres" => run::<deadpool_postgres::Pool>(group).await,
        "deadpool-sqlite" => run::<deadpool_sqlite::Pool>(group).await,
        "diesel-async" => run::<pools::DieselAsync>(group).await,
        "bb8" => run::<pools::Bb8>(group).await,
        "r2d2" => run::<pools::R2d2>(group).await,
        "mysql_async" => run::<mysql_async::Pool>(group).await,
        _ => run::<deadpool_redis::Pool>(group).await,
    }
}
