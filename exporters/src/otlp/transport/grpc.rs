//! OTLP over gRPC.

use std::error::Error as _;

use http::uri::PathAndQuery;
use tonic::{
    Code, Request, Status,
    client::Grpc,
    codec::CompressionEncoding::Gzip,
    metadata::MetadataMap,
    transport::{Channel, Endpoint},
};
use tonic_prost::ProstCodec;
use tonic_types::StatusExt;

use super::{Failure, MAX_ANSWER_BYTES, Retry, USER_AGENT};
use crate::otlp::{Error, settings::Route, signal::Signal, tls::Tls};

#[derive(Clone)]
pub(in crate::otlp) struct Client(Channel);

impl Client {
    pub(super) fn new(route: &Route, tls: &Tls) -> Result<Self, Error> {
        let endpoint = Endpoint::from(route.url.clone()).user_agent(USER_AGENT);
        let endpoint = match &tls.for_grpc {
            Some(tls) => endpoint.and_then(|endpoint| endpoint.tls_config(tls.clone())),
            None => endpoint,
        };
        let unfit = |error| Error::setting("endpoint", Failure::unanswered(&error).cause);
        Ok(Self(endpoint.map_err(unfit)?.connect_lazy()))
    }

    pub(super) async fn export<S: Signal>(
        self,
        route: &Route,
        request: &S,
    ) -> Result<S::Response, Failure> {
        let mut client = Grpc::new(self.0).max_decoding_message_size(MAX_ANSWER_BYTES);
        if route.gzip {
            client = client.send_compressed(Gzip).accept_compressed(Gzip);
        }
        let mut request = Request::new(request.clone());
        *request.metadata_mut() = MetadataMap::from_headers(route.headers.clone());
        client.ready().await.map_err(|error| Failure::unanswered(&error))?;
        let method = PathAndQuery::from_static(S::GRPC_METHOD);
        let answer = client.unary(request, method, ProstCodec::default()).await;
        answer.map(tonic::Response::into_inner).map_err(|status| failure(&status))
    }
}

fn failure(status: &Status) -> Failure {
    // Only a status that tonic made up for a broken connection has a source.
    if let Some(error) = status.source() {
        return Failure::unanswered(error);
    }
    let hint = status.get_details_retry_info().map(|info| info.retry_delay.unwrap_or_default());
    let retry = match status.code() {
        Code::Cancelled
        | Code::DeadlineExceeded
        | Code::Aborted
        | Code::OutOfRange
        | Code::Unavailable
        | Code::DataLoss => hint.map_or(Retry::WithBackoff, Retry::After),
        // Without a hint, this is as likely a request that will always be too large.
        Code::ResourceExhausted => hint.map_or(Retry::Never, Retry::After),
        _ => Retry::Never,
    };
    Failure::refused(format!("gRPC {:?}", status.code()), status.message(), retry)
}
