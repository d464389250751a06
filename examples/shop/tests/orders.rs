//! An ordinary test, which passes in spite of the shop's faults.

use std::time::Duration;

use shop::client::send;
use tokio::net::TcpListener;

#[tokio::test]
async fn a_customer_pays_and_gets_a_receipt() {
    let folder = tempfile::tempdir().unwrap();
    let app = shop::app(&folder.path().join("shop.db"), Duration::from_millis(3)).await.unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = &listener.local_addr().unwrap().to_string();
    tokio::spawn(axum::serve(listener, app).into_future());

    assert_eq!(send(address, "GET /products/1").await.unwrap(), "teapot: 2400");
    assert_eq!(send(address, "POST /products/1/pay").await.unwrap(), "order 1");
    assert_eq!(send(address, "GET /orders/1").await.unwrap(), "paid 2400 for a teapot");
}
