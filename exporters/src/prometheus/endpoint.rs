//! A `/metrics` endpoint on a thread of its own.

use std::{
    collections::VecDeque,
    convert::Infallible,
    fmt::Display,
    future::ready,
    io,
    net::{SocketAddr, TcpListener},
    thread,
    time::Duration,
};

use http_body_util::Full;
use hyper::{
    Method, Request, Response, StatusCode,
    body::{Bytes, Incoming},
    header::{self, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use poolscope_instrument::{process, text::redact};
use tokio::{net, runtime, task, time};

use super::{CONTENT_TYPE, address, render};
use crate::unforked::Unforked;

/// Past this many open connections the oldest is closed, so idle ones cannot lock a scraper out.
const MAX_CONNECTIONS: usize = 32;
/// How long one connection has for its request and the answer.
const DEADLINE: Duration = Duration::from_secs(30);
/// The most that a request's line and headers may take, in bytes.
const MAX_REQUEST: usize = 16 * 1024;

/// Serves the metrics of all pools, present and future, at `/metrics`.
///
/// `address` is a port, which listens on loopback, or `host:port`: `9464`, `"0.0.0.0:9464"` and a
/// [`SocketAddr`] all do. Port 0 takes a free one, which [`Endpoint::local_addr`] tells.
///
/// The endpoint has its own thread and needs no runtime. It runs until the process ends or
/// [`Endpoint::stop`] is called, so the result need not be kept.
///
/// It keeps 32 connections, and closes the oldest past that. A connection has 30 s, and a request's
/// headers 16 KiB.
///
/// ```
/// use std::io::{Read, Write};
///
/// let endpoint = poolscope_exporters::prometheus::serve(0)?;
///
/// let mut scraper = std::net::TcpStream::connect(endpoint.local_addr())?;
/// let mut answer = String::new();
/// scraper.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
/// scraper.read_to_string(&mut answer)?;
/// assert!(answer.contains("poolscope_dropped_total"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// When `address` cannot be understood or bound.
pub fn serve(address: impl Display) -> Result<Endpoint, ServeError> {
    let address = address.to_string();
    start(&address).map_err(|source| ServeError { address: redact(&address).into_owned(), source })
}

/// What [`serve`] started. Dropping this handle leaves it running.
#[derive(Debug)]
pub struct Endpoint {
    address: SocketAddr,
    /// The task that accepts, and its thread.
    running: Unforked<(task::AbortHandle, thread::JoinHandle<()>)>,
}

impl Endpoint {
    /// The address that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Closes its connections and frees its port, and blocks until that is done.
    ///
    /// In a forked child it does nothing: the endpoint is the parent's.
    pub fn stop(mut self) {
        if let Some((accepting, thread)) = self.running.take() {
            accepting.abort();
            let _ = thread.join();
        }
    }
}

/// The endpoint could not be started.
///
/// ```
/// use poolscope_exporters::prometheus::serve;
///
/// let first = serve(0)?;
/// assert_eq!(serve(first.local_addr()).unwrap_err().kind(), std::io::ErrorKind::AddrInUse);
/// # Ok::<(), poolscope_exporters::prometheus::ServeError>(())
/// ```
#[derive(Debug, thiserror::Error)]
#[error("cannot serve metrics on {address:?}: {source}")]
pub struct ServeError {
    address: String,
    source: io::Error,
}

impl ServeError {
    /// The kind of the failure, such as [`io::ErrorKind::AddrInUse`].
    pub fn kind(&self) -> io::ErrorKind {
        self.source.kind()
    }
}

fn start(address: &str) -> io::Result<Endpoint> {
    let listener = TcpListener::bind(&*address::resolve(address)?)?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    crate::series::begin();

    // The runtime lives and dies on its thread: dropping one inside the caller's would panic.
    let (started, outcome) = std::sync::mpsc::channel();
    let run = move || -> io::Result<_> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = runtime.block_on(async { net::TcpListener::from_std(listener) })?;
        Ok((runtime.spawn(accept(listener)), runtime))
    };
    let thread = process::spawn("poolscope-http", move || match run() {
        Ok((accepting, runtime)) => {
            let _ = started.send(Ok(accepting.abort_handle()));
            let _ = runtime.block_on(accepting);
        }
        Err(error) => drop(started.send(Err(error))),
    })?;
    let accepting = outcome.recv().map_err(io::Error::other)??;
    Ok(Endpoint { address, running: Unforked::new((accepting, thread)) })
}

async fn accept(listener: net::TcpListener) {
    let mut open = VecDeque::<task::JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Most likely out of descriptors, which trying again at once will not mend.
            time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            open.pop_front().inspect(|oldest| oldest.abort());
        }
        let service = service_fn(|request| ready(Ok::<_, Infallible>(answer(&request))));
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(MAX_REQUEST)
            .serve_connection(TokioIo::new(stream), service);
        open.push_back(task::spawn(time::timeout(DEADLINE, connection)));
    }
}

fn answer(request: &Request<Incoming>) -> Response<Full<Bytes>> {
    let (status, body) = if !matches!(*request.method(), Method::GET | Method::HEAD) {
        (StatusCode::METHOD_NOT_ALLOWED, "metrics are read with GET\n".to_owned())
    } else if matches!(request.uri().path(), "/" | "/metrics" | "/metrics/") {
        (StatusCode::OK, render())
    } else {
        (StatusCode::NOT_FOUND, "metrics are at /metrics\n".to_owned())
    };
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(CONTENT_TYPE));
    response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}
