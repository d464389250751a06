//! Just enough HTTP to ask a server on loopback.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
};

use poolscope_test_support::PATIENCE;

/// The body of the answer to `line`, such as `GET /metrics`. Panics unless its status is 200.
pub(crate) fn request(address: SocketAddr, line: &str, form: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let kind = "Content-Type: application/x-www-form-urlencoded";
    let length = form.len();
    let request = format!("{line} HTTP/1.0\r\n{kind}\r\nContent-Length: {length}\r\n\r\n{form}");
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert_eq!(head.split(' ').nth(1), Some("200"), "{line}: {body}");
    body.to_owned()
}

pub(crate) fn encode(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}
