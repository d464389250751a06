//! One request to a collector, and what its answer means by the OTLP specification.
//!
//! `opentelemetry-otlp` is not used: it hides partial success, statuses and hints from its caller.

#[cfg(feature = "otlp-grpc")]
mod grpc;
#[cfg(feature = "otlp-http")]
mod http;

use std::{error::Error as StdError, iter, time::Duration};

use super::{Error, Protocol, settings::Route, signal::Signal, tls::Tls};

const USER_AGENT: &str = concat!("poolscope/", env!("CARGO_PKG_VERSION"));
const MAX_ANSWER_BYTES: usize = 4 << 20;

/// A request that the collector did not take.
pub(super) struct Failure {
    pub(super) cause: String,
    pub(super) retry: Retry,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Retry {
    Never,
    WithBackoff,
    /// The collector asked to be left alone for this long.
    After(Duration),
}

impl Failure {
    /// No answer came. Only the innermost cause says more than "transport error".
    fn unanswered(error: &(dyn StdError + 'static)) -> Self {
        let innermost = iter::successors(Some(error), |&error| error.source()).last();
        Self { cause: innermost.unwrap_or(error).to_string(), retry: Retry::WithBackoff }
    }

    fn refused(status: String, message: &str, retry: Retry) -> Self {
        let cause = if message.is_empty() { status } else { format!("{status}: {message}") };
        Self { cause, retry }
    }
}

/// Nothing connects until the first request. Clones share their connections.
#[derive(Clone)]
pub(super) enum Client {
    #[cfg(feature = "otlp-http")]
    Http(Box<http::Client>),
    #[cfg(feature = "otlp-grpc")]
    Grpc(grpc::Client),
}

impl Client {
    /// A gRPC client starts a task on the current runtime.
    pub(super) fn new(route: &Route, tls: &Tls) -> Result<Self, Error> {
        match route.protocol {
            #[cfg(feature = "otlp-http")]
            Protocol::HttpProtobuf => Ok(Self::Http(Box::new(http::Client::new(tls)))),
            #[cfg(feature = "otlp-grpc")]
            Protocol::Grpc => grpc::Client::new(route, tls).map(Self::Grpc),
        }
    }

    pub(super) async fn export<S: Signal>(
        self,
        route: &Route,
        request: &S,
    ) -> Result<S::Response, Failure> {
        match self {
            #[cfg(feature = "otlp-http")]
            Self::Http(client) => client.export(route, request).await,
            #[cfg(feature = "otlp-grpc")]
            Self::Grpc(client) => client.export(route, request).await,
        }
    }
}
