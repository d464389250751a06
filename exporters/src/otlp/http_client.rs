//! The client behind HTTP/protobuf export.

use std::{error::Error, iter};

use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response, hyper::HyperClient};

use super::link::{Fault, Wiring};

/// Keeps the cause of a failure, which the exporter would report only as "network error".
#[derive(Debug)]
pub(super) struct Client {
    inner: HyperClient<HttpsConnector<HttpConnector>>,
    fault: Fault,
}

impl Client {
    pub(super) fn new(Wiring { route, tls, fault }: &Wiring) -> Self {
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls.for_http.clone());
        let connector = connector.https_or_http().enable_http1().build();
        Self { inner: HyperClient::new(connector, route.timeout, None), fault: fault.clone() }
    }
}

#[async_trait::async_trait]
impl HttpClient for Client {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let outcome = self.inner.send_bytes(request).await;
        *self.fault.lock() = outcome.as_ref().err().and_then(|error| {
            let causes = iter::successors(Some(&**error as &dyn Error), |&error| error.source());
            causes.last().map(ToString::to_string)
        });
        outcome
    }
}
