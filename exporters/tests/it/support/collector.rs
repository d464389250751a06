//! An OTLP receiver on loopback, which decodes with the official types and can misbehave.

use std::{
    convert::Infallible,
    future,
    io::Read,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use flate2::read::GzDecoder;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full, combinators::UnsyncBoxBody};
use hyper::{
    body::{Bytes, Incoming},
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use opentelemetry_proto::tonic::{
    collector::{
        logs::v1::{ExportLogsPartialSuccess, ExportLogsServiceRequest, ExportLogsServiceResponse},
        metrics::v1::ExportMetricsServiceRequest,
    },
    common::v1::KeyValue,
    logs::v1::LogRecord,
    metrics::v1::Metric,
};
use parking_lot::{Mutex, MutexGuard};
use poolscope_exporters::otlp::{self, Protocol};
use prost::Message;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpSocket,
    runtime::{self, Runtime},
};
use tokio_rustls::TlsAcceptor;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use super::{scrape::Values, translate};

pub(crate) const PROTOCOLS: [Protocol; 2] = [Protocol::HttpProtobuf, Protocol::Grpc];

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Mood {
    #[default]
    Accepting,
    /// Reads each request and never answers.
    Hanging,
    /// With this status of its protocol.
    Refusing(u16),
    /// The same, with a hint of when to come back.
    Throttling(u16, Hint),
    /// Takes each request, less this many items, and gives [`REASON`].
    Partial(i64),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Hint {
    Seconds(u64),
    /// Over HTTP, as a date at least this many seconds away.
    Date(u64),
}

/// What it says with a refusal. It repeats a credential, as some do.
pub(crate) const REASON: &str = "over quota for key hunter2";

pub(crate) fn unavailable(protocol: Protocol) -> u16 {
    if protocol == Protocol::Grpc { 14 } else { 503 }
}

pub(crate) fn invalid(protocol: Protocol) -> u16 {
    if protocol == Protocol::Grpc { 3 } else { 400 }
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) mood: Mood,
    /// The requests that it did not accept.
    pub(crate) turned_away: Vec<LogRecord>,
    pub(crate) headers: Vec<HeaderMap>,
    /// When each request came, and the mood that it met.
    pub(crate) arrivals: Vec<(Instant, Mood)>,
    pub(crate) resources: Vec<Vec<KeyValue>>,
    /// The latest export.
    pub(crate) metrics: Vec<Metric>,
    pub(crate) logs: Vec<LogRecord>,
}

pub(crate) struct Collector {
    protocol: Protocol,
    address: SocketAddr,
    tls: Option<TlsAcceptor>,
    /// Keeps the port, and refuses connections, until it listens.
    socket: Option<TcpSocket>,
    state: Arc<Mutex<State>>,
    runtime: Runtime,
}

impl Collector {
    pub(crate) fn start(protocol: Protocol) -> Self {
        Self::down(protocol).listen()
    }

    pub(crate) fn with_tls(protocol: Protocol, tls: &TlsAcceptor) -> Self {
        Self { tls: Some(tls.clone()), ..Self::down(protocol) }.listen()
    }

    pub(crate) fn down(protocol: Protocol) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let address = socket.local_addr().unwrap();
        let runtime = runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let (socket, runtime) = (Some(socket), runtime.unwrap());
        Self { protocol, address, tls: None, socket, state: Arc::default(), runtime }
    }

    pub(crate) fn listen(mut self) -> Self {
        let listener = self.runtime.block_on(async { self.socket.take().unwrap().listen(64) });
        let (listener, tls) = (listener.unwrap(), self.tls.clone());
        let (state, is_grpc) = (self.state.clone(), self.protocol == Protocol::Grpc);
        self.runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (state, tls) = (state.clone(), tls.clone());
                tokio::spawn(async move {
                    let Some(tls) = tls else { return serve(stream, is_grpc, state).await };
                    if let Ok(stream) = tls.accept(stream).await {
                        serve(stream, is_grpc, state).await;
                    }
                });
            }
        });
        self
    }

    pub(crate) fn port(&self) -> u16 {
        self.address.port()
    }

    pub(crate) fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// An exporter aimed here, which sends metrics only at shutdown.
    pub(crate) fn exporter(&self) -> otlp::Builder {
        let builder = otlp::builder().endpoint(self.url()).protocol(self.protocol);
        builder.interval(Duration::from_secs(3600))
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub(crate) fn values(&self, pool: &str) -> Values {
        translate::values(&self.state().metrics, pool)
    }

    /// The first log record about `pool`.
    pub(crate) fn finding(&self, pool: &str) -> Option<LogRecord> {
        self.state().logs.iter().find(|log| translate::is_of(&log.attributes, pool)).cloned()
    }

    pub(crate) fn has_turned_away(&self, pool: &str) -> bool {
        self.state().turned_away.iter().any(|log| translate::is_of(&log.attributes, pool))
    }
}

async fn serve<S>(stream: S, is_grpc: bool, state: Arc<Mutex<State>>)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let service = service_fn(move |request| answer(request, is_grpc, state.clone()));
    let stream = TokioIo::new(stream);
    let _ = if is_grpc {
        http2::Builder::new(TokioExecutor::new()).serve_connection(stream, service).await
    } else {
        http1::Builder::new().serve_connection(stream, service).await
    };
}

type Answer = Response<UnsyncBoxBody<Bytes, Infallible>>;

async fn answer(
    request: Request<Incoming>,
    is_grpc: bool,
    state: Arc<Mutex<State>>,
) -> hyper::Result<Answer> {
    let (head, body) = request.into_parts();
    let mut body = body.collect().await?.to_bytes().to_vec();
    let is_gzip = if is_grpc {
        body.drain(..5).next() == Some(1)
    } else {
        assert_eq!(head.headers["content-type"], "application/x-protobuf");
        head.headers.contains_key("content-encoding")
    };
    if is_gzip {
        GzDecoder::new(&*std::mem::take(&mut body)).read_to_end(&mut body).unwrap();
    }

    let mood = state.lock().take(head.uri.path(), head.headers, &body);
    let (code, hint, message) = match mood {
        Mood::Hanging => future::pending().await,
        Mood::Accepting => (None, None, Vec::new()),
        Mood::Refusing(code) => (Some(code), None, Vec::new()),
        Mood::Throttling(code, hint) => (Some(code), Some(hint), Vec::new()),
        Mood::Partial(rejected_log_records) => {
            // The response to metrics has the same layout.
            let part =
                ExportLogsPartialSuccess { rejected_log_records, error_message: REASON.into() };
            (None, None, ExportLogsServiceResponse { partial_success: Some(part) }.encode_to_vec())
        }
    };
    Ok(if is_grpc { over_grpc(code, hint, &message) } else { over_http(code, hint, message) })
}

fn over_grpc(code: Option<u16>, hint: Option<Hint>, message: &[u8]) -> Answer {
    let status = code.map_or(Status::ok(""), |code| {
        let details =
            hint.map_or(ErrorDetails::new(), |(Hint::Seconds(time) | Hint::Date(time))| {
                ErrorDetails::with_retry_info(Some(Duration::from_secs(time)))
            });
        Status::with_error_details(Code::from(i32::from(code)), REASON, details)
    });
    let mut trailers = HeaderMap::new();
    status.add_header(&mut trailers).unwrap();
    let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
    let body = Full::from(if code.is_none() { framed } else { Vec::new() });
    let body = body.with_trailers(future::ready(Some(Ok(trailers)))).boxed_unsync();
    Response::builder().header("content-type", "application/grpc").body(body).unwrap()
}

fn over_http(code: Option<u16>, hint: Option<Hint>, message: Vec<u8>) -> Answer {
    let mut response = Response::builder().status(code.unwrap_or(200));
    if let Some(hint) = hint {
        let date = |seconds| SystemTime::now() + Duration::from_secs(seconds + 1);
        response = match hint {
            Hint::Seconds(seconds) => response.header("retry-after", seconds),
            Hint::Date(away) => response.header("retry-after", httpdate::fmt_http_date(date(away))),
        };
    }
    let refusal = tonic_types::Status { message: REASON.into(), ..Default::default() };
    let body = Full::from(if code.is_none() { message } else { refusal.encode_to_vec() });
    response.header("content-type", "application/x-protobuf").body(body.boxed_unsync()).unwrap()
}

impl State {
    fn take(&mut self, path: &str, headers: HeaderMap, body: &[u8]) -> Mood {
        let accepts = self.mood == Mood::Accepting;
        self.headers.push(headers);
        self.arrivals.push((Instant::now(), self.mood));
        match path {
            "/v1/metrics" | "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export" => {
                for part in ExportMetricsServiceRequest::decode(body).unwrap().resource_metrics {
                    self.resources.push(part.resource.unwrap().attributes);
                    if accepts {
                        let scopes = part.scope_metrics.into_iter();
                        self.metrics = scopes.flat_map(|scope| scope.metrics).collect();
                    }
                }
            }
            "/v1/logs" | "/opentelemetry.proto.collector.logs.v1.LogsService/Export" => {
                for part in ExportLogsServiceRequest::decode(body).unwrap().resource_logs {
                    self.resources.push(part.resource.unwrap().attributes);
                    let logs = if accepts { &mut self.logs } else { &mut self.turned_away };
                    logs.extend(part.scope_logs.into_iter().flat_map(|scope| scope.log_records));
                }
            }
            _ => panic!("no such path: {path}"),
        }
        self.mood
    }
}
