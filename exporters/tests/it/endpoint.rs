//! The endpoint as a server.

use std::{io::ErrorKind, net::TcpStream};

use poolscope_exporters::prometheus::serve;

use crate::support::scrape::{exchange, get};

#[test]
fn a_bare_port_listens_on_loopback() {
    let endpoint = serve(0).unwrap();
    assert!(endpoint.local_addr().ip().is_loopback());
    assert_ne!(endpoint.local_addr().port(), 0);
    endpoint.stop();
}

#[test]
fn it_keeps_serving_when_its_handle_is_dropped() {
    let address = serve("127.0.0.1:0").unwrap().local_addr();
    assert!(get(address).contains("poolscope_dropped_total"));
}

#[test]
fn a_taken_port_is_an_error_that_names_it() {
    let first = serve(0).unwrap();
    let error = serve(first.local_addr()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AddrInUse);
    assert!(error.to_string().contains(&first.local_addr().to_string()), "{error}");
    first.stop();
}

#[test]
fn bad_requests_are_refused_and_the_next_scrape_works() {
    let endpoint = serve(0).unwrap();
    let oversized = format!("GET /metrics HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(100_000));
    for (request, status) in [
        ("GET /other HTTP/1.1\r\n\r\n", "404"),
        ("POST /metrics HTTP/1.1\r\n\r\n", "405"),
        ("hello\r\n\r\n", "400"),
        ("HEAD /metrics?x=1 HTTP/1.1\r\n\r\n", "200"),
    ] {
        let response = exchange(endpoint.local_addr(), request.as_bytes());
        assert!(response.starts_with(&format!("HTTP/1.1 {status}")), "{response}");
    }
    assert!(!exchange(endpoint.local_addr(), oversized.as_bytes()).contains("200 OK"));
    assert!(get(endpoint.local_addr()).contains("poolscope_dropped_total"));
    endpoint.stop();
}

#[test]
fn idle_connections_cannot_lock_a_scraper_out() {
    let endpoint = serve(0).unwrap();
    let _idle = [(); 50].map(|()| TcpStream::connect(endpoint.local_addr()).unwrap());
    assert!(get(endpoint.local_addr()).contains("poolscope_dropped_total"));
    endpoint.stop();
}
