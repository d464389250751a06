//! The shop's handlers.

use axum::extract::{Path, State};
use sqlx::{SqliteExecutor, query_as, query_scalar};

use crate::{Failure, Shop};

type Reply = Result<String, Failure>;

pub async fn browse(State(shop): State<Shop>, Path(id): Path<i64>) -> Reply {
    let (name, price) = product(&shop.pool, id).await?;
    Ok(format!("{name}: {price}"))
}

pub async fn pay(State(shop): State<Shop>, Path(id): Path<i64>) -> Reply {
    let mut conn = shop.pool.acquire().await?;
    let (_, price) = product(&mut *conn, id).await?;
    shop.gateway.charge(price).await?;
    let order = add_order(&mut *conn, id, price).await?;
    Ok(format!("order {order}"))
}

pub async fn receipt(State(shop): State<Shop>, Path(order): Path<i64>) -> Reply {
    let mut conn = shop.pool.acquire().await?;
    let (id, paid) = find_order(&mut *conn, order).await?;
    let (name, _) = product(&shop.pool, id).await?;
    Ok(format!("paid {paid} for a {name}"))
}

async fn product(db: impl SqliteExecutor<'_>, id: i64) -> sqlx::Result<(String, i64)> {
    query_as("select name, price from products where id = ?").bind(id).fetch_one(db).await
}

async fn find_order(db: impl SqliteExecutor<'_>, id: i64) -> sqlx::Result<(i64, i64)> {
    query_as("select product, paid from orders where id = ?").bind(id).fetch_one(db).await
}

async fn add_order(db: impl SqliteExecutor<'_>, product: i64, paid: i64) -> sqlx::Result<i64> {
    let sql = "insert into orders (product, paid) values (?, ?) returning id";
    query_scalar(sql).bind(product).bind(paid).fetch_all(db).await.map(|ids| ids[0])
}
