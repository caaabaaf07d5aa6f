//! Errors, all in one shape.

use axum::Json;
use axum::body::to_bytes;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use enumd_api::{ErrorCode, Problem};
use enumd_replication::{Refusal, Unavailable};

#[derive(Debug)]
pub(super) struct Failure(pub StatusCode, pub ErrorCode, pub String);

impl Failure {
    pub(super) fn invalid(cause: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, ErrorCode::Invalid, cause.to_string())
    }

    pub(super) fn problem(&self) -> Problem {
        Problem { error: self.2.clone(), code: self.1 }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut response = (self.0, Json(self.problem())).into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, header::HeaderValue::from_static("Bearer"));
        }
        response
    }
}

impl From<Unavailable> for Failure {
    fn from(why: Unavailable) -> Self {
        let code = match why {
            Unavailable::NoMajority => ErrorCode::NoMajority,
            Unavailable::Loading => ErrorCode::Loading,
            Unavailable::Storage(_) => ErrorCode::Storage,
        };
        Self(StatusCode::SERVICE_UNAVAILABLE, code, why.to_string())
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        let (status, code) = match refusal {
            Refusal::NotFound(_) => (StatusCode::NOT_FOUND, ErrorCode::NotFound),
            Refusal::Stale | Refusal::Busy(_) => (StatusCode::CONFLICT, ErrorCode::Busy),
            Refusal::NoLoad => (StatusCode::CONFLICT, ErrorCode::LoadEnded),
            Refusal::DropsTooMany { .. } => (StatusCode::CONFLICT, ErrorCode::NeedsForce),
            Refusal::FeedPassed(_) => (StatusCode::CONFLICT, ErrorCode::FeedPassed),
            Refusal::BadLoad(_) | Refusal::TooManyFeeds(_) => {
                (StatusCode::BAD_REQUEST, ErrorCode::Invalid)
            }
        };
        Self(status, code, refusal.to_string())
    }
}

/// Gives axum's own refusals, such as of an unknown route, the shape of ours.
pub(super) async fn one_shape(request: Request, next: Next) -> Response {
    const LONGEST_CAUSE: usize = 4096;
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let response = next.run(request).await;
    let status = response.status();
    if status.as_u16() < 400
        || response
            .headers()
            .get(header::CONTENT_TYPE)
            .is_some_and(|kind| kind == "application/json")
    {
        return response;
    }
    let no_route =
        || format!("there is no route {method} {}; /api/v1/openapi.json lists them", uri.path());
    let (code, cause) = match status {
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED => (ErrorCode::NoRoute, no_route()),
        _ => (
            ErrorCode::Invalid,
            String::from_utf8_lossy(
                &to_bytes(response.into_body(), LONGEST_CAUSE).await.unwrap_or_default(),
            )
            .into_owned(),
        ),
    };
    Failure(status, code, cause).into_response()
}
