//! Built with line tables only. Each connection comes from a helper, and is dropped in a blocking job.

use std::{sync::Arc, time::Duration};

use diesel::{SqliteConnection, connection::SimpleConnection, r2d2::ConnectionManager};
use rocket::{
    Request,
    local::asynchronous::Client,
    request::{FromRequest, Outcome},
};
use tokio::{
    sync::Mutex,
    task::{block_in_place, spawn_blocking},
    time::sleep,
};

type Manager = ConnectionManager<SqliteConnection>;

#[derive(Clone)]
struct DbPool(r2d2::Pool<Manager>);

struct DbConn(Arc<Mutex<Option<r2d2::PooledConnection<Manager>>>>);

impl DbPool {
    async fn get(&self) -> DbConn {
        let pool = self.0.clone();
        let connection = spawn_blocking(move || pool.get()).await.unwrap();
        DbConn(Arc::new(Mutex::new(connection.ok())))
    }

    fn try_get(&self) -> DbConn {
        DbConn(Arc::new(Mutex::new(self.0.try_get())))
    }
}

impl DbConn {
    async fn run(&self, sql: &str) {
        let mut connection = self.0.lock().await;
        block_in_place(|| connection.as_mut().unwrap().batch_execute(sql)).unwrap();
    }
}

impl Drop for DbConn {
    fn drop(&mut self) {
        let connection = self.0.clone();
        spawn_blocking(move || drop(connection.blocking_lock().take()));
    }
}

#[rocket::async_trait]
impl<'r> FromRequest<'r> for DbConn {
    type Error = ();

    async fn from_request(request: &'r Request<'_>) -> Outcome<Self, ()> {
        Outcome::Success(request.rocket().state::<DbPool>().unwrap().get().await)
    }
}

#[rocket::get("/")]
async fn sync_vault(connection: DbConn, // sync_vault
) {
    connection.run("select 1").await;
    sleep(Duration::from_millis(2)).await;
}

async fn send_mail(pool: DbPool) {
    let connection = pool.get().await; // send_mail
    connection.run("select 1").await;
    sleep(Duration::from_millis(2)).await;
}

async fn load_icon(pool: DbPool) {
    let _connection = pool.try_get(); // load_icon
    sleep(Duration::from_secs(600)).await;
}

async fn leak(pool: DbPool) {
    std::mem::forget(pool.try_get()); // leak
}

#[tokio::main]
async fn main() {
    let pool = DbPool(r2d2::Pool::new(Manager::new(":memory:")).unwrap());
    match &*std::env::args().nth(1).unwrap() {
        "send_mail" => tokio::spawn(send_mail(pool)).await.unwrap(),
        "load_icon" => tokio::spawn(load_icon(pool)).await.unwrap(),
        "leak" => tokio::spawn(leak(pool)).await.unwrap(),
        _ => {
            let server = rocket::build().manage(pool).mount("/", rocket::routes![sync_vault]);
            Client::untracked(server).await.unwrap().get("/").dispatch().await;
        }
    }
}
