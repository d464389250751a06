//! OTLP as protobuf over HTTP.

use std::{
    io::Write,
    time::{Duration, SystemTime},
};

use flate2::{Compression, write::GzEncoder};
use http::{HeaderMap, HeaderValue, Method, Request, header};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Bytes;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use prost::Message;

use super::{Failure, MAX_ANSWER_BYTES, Retry, USER_AGENT};
use crate::otlp::{settings::Route, signal::Signal, tls::Tls};

/// The part of `google.rpc.Status`, the body of a refusal, that is meant for people.
#[derive(Message)]
struct Status {
    #[prost(string, tag = "2")]
    message: String,
}

#[derive(Clone)]
pub(in crate::otlp) struct Client(legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl Client {
    pub(super) fn new(tls: &Tls) -> Self {
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls.for_http.clone());
        let connector = connector.https_or_http().enable_http1().build();
        Self(legacy::Client::builder(TokioExecutor::new()).build(connector))
    }

    pub(super) async fn export<S: Signal>(
        &self,
        route: &Route,
        request: &S,
    ) -> Result<S::Response, Failure> {
        let answer = self.0.request(post(route, request.encode_to_vec())).await;
        let (head, body) = answer.map_err(|error| Failure::unanswered(&error))?.into_parts();
        let body = match Limited::new(body, MAX_ANSWER_BYTES).collect().await {
            Ok(body) => body.to_bytes(),
            Err(error) if error.is::<LengthLimitError>() => {
                let status = format!("HTTP {}", head.status);
                return Err(Failure::refused(status, "the answer is over 4 MiB", Retry::Never));
            }
            // The status has said what became of the request.
            Err(_) => Bytes::new(),
        };
        if head.status.is_success() {
            // Some gateways answer with text or JSON.
            return Ok(S::Response::decode(body).unwrap_or_default());
        }
        let retry = match head.status.as_u16() {
            429 | 502 | 503 | 504 => {
                retry_after(&head.headers).map_or(Retry::WithBackoff, Retry::After)
            }
            _ => Retry::Never,
        };
        let message = Status::decode(body).unwrap_or_default().message;
        Err(Failure::refused(format!("HTTP {}", head.status), &message, retry))
    }
}

fn post(route: &Route, mut body: Vec<u8>) -> Request<Full<Bytes>> {
    let mut headers = route.headers.clone();
    headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
    if route.gzip {
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        body = encoder.write_all(&body).and_then(|()| encoder.finish()).expect("a Vec takes all");
    }
    let mut request = Request::new(Full::from(body));
    *request.method_mut() = Method::POST;
    *request.uri_mut() = route.url.clone();
    *request.headers_mut() = headers;
    request
}

/// The header has either seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}
