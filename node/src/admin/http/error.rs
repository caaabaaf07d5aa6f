//! Error replies. Each has a JSON `Problem` as its body, and an HTTP status that follows from its
//! code.

use axum::body::to_bytes;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use enumd_api::{ErrorCode, Problem, Warning};
use enumd_config::tables::Role;
use enumd_config::{Code, Finding};
use enumd_replication::{Refusal, Unavailable};

use crate::provisioning::{ProvisionError, change_metrics};

/// An error reply. Its code decides its HTTP status.
pub(super) struct Failure(pub Problem);

impl Failure {
    pub(super) fn new(code: ErrorCode, cause: impl ToString) -> Self {
        Self(Problem { error: cause.to_string(), code, findings: Vec::new() })
    }

    /// Adds what is doubtful about a number, if that may be why it was not found.
    pub(super) fn with_doubts(mut self, doubts: Vec<Finding>) -> Self {
        if self.0.code == ErrorCode::NotFound {
            self.0.findings = Warning::list(doubts);
        }
        self
    }

    pub(super) fn invalid(cause: impl ToString) -> Self {
        Self::new(ErrorCode::Invalid, cause)
    }

    pub(super) fn status(&self) -> StatusCode {
        use ErrorCode::*;
        match self.0.code {
            Invalid | Rejected => StatusCode::BAD_REQUEST,
            Unauthorized => StatusCode::UNAUTHORIZED,
            Forbidden | NeedsTls | ReadOnly => StatusCode::FORBIDDEN,
            NoRoute | NotFound => StatusCode::NOT_FOUND,
            TooSlow => StatusCode::REQUEST_TIMEOUT,
            BeforeHistory | Busy | Failed | FeedPassed | LoadEnded | NeedsForce | NeedsUpgrade
            | TakeoverRefused | UpgradeBlocked => StatusCode::CONFLICT,
            TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Loading | NoMajority | NotReady | Storage | TooMany => StatusCode::SERVICE_UNAVAILABLE,
            Unknown => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

/// An error may quote its request, so a line that is too long to read loses its middle.
fn shortened(error: &str) -> String {
    const KEPT_BYTES: usize = 2000;
    let shorten = |line: &str| {
        if line.len() <= 2 * KEPT_BYTES {
            return line.to_owned();
        }
        let start = &line[..line.floor_char_boundary(KEPT_BYTES)];
        let end = &line[line.ceil_char_boundary(line.len() - KEPT_BYTES)..];
        format!("{start} ... {end}")
    };
    error.split_inclusive('\n').map(shorten).collect()
}

impl IntoResponse for Failure {
    fn into_response(mut self) -> Response {
        self.0.error = shortened(&self.0.error);
        let challenge = (self.0.code == ErrorCode::Unauthorized)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (self.status(), challenge, Extension(self.0.code), Json(self.0)).into_response()
    }
}

impl From<ProvisionError> for Failure {
    fn from(error: ProvisionError) -> Self {
        let code = match &error {
            ProvisionError::Forbidden { role: Role::Read, .. } => ErrorCode::ReadOnly,
            ProvisionError::Forbidden { .. } | ProvisionError::ForbiddenLayer { .. } => {
                ErrorCode::Forbidden
            }
            ProvisionError::UserRemoved => ErrorCode::Unauthorized,
            ProvisionError::NoSuchUser(_) => ErrorCode::NotFound,
            ProvisionError::Invalid(_) | ProvisionError::FileRefused { .. } => ErrorCode::Invalid,
            ProvisionError::Failed(_) => ErrorCode::Failed,
            ProvisionError::TooManyChanges(_) => ErrorCode::TooLarge,
            ProvisionError::InBlock { .. }
            | ProvisionError::InPrefix { .. }
            | ProvisionError::InOtherLayer { .. }
            | ProvisionError::NothingToMove(..) => ErrorCode::NotFound,
            ProvisionError::BeforeHistory { .. } => ErrorCode::BeforeHistory,
            ProvisionError::Takeover(_) => ErrorCode::TakeoverRefused,
            ProvisionError::UpgradeBlocked(_) => ErrorCode::UpgradeBlocked,
            ProvisionError::Rejected(_) | ProvisionError::SeveralRejected { .. } => {
                ErrorCode::Rejected
            }
            ProvisionError::Refused(refusal) => match refusal {
                Refusal::NotFound(_)
                | Refusal::NothingPending(_)
                | Refusal::PendingWithOthers { .. }
                | Refusal::NoSuchFeed(_)
                | Refusal::NoSuchLevel(_)
                | Refusal::StillPending(_)
                | Refusal::NothingToUndo(_) => ErrorCode::NotFound,
                Refusal::TooLargeToUndo(_)
                | Refusal::EndsForgotten(_)
                | Refusal::TooOldToUndo { .. } => ErrorCode::BeforeHistory,
                Refusal::TooManyPending(_) | Refusal::TooManyScheduledFiles(_) => {
                    ErrorCode::TooLarge
                }
                Refusal::Stale | Refusal::Busy(_) => ErrorCode::Busy,
                Refusal::NeedsFormat(_) => ErrorCode::NeedsUpgrade,
                Refusal::NoLoad | Refusal::LoadSuperseded => ErrorCode::LoadEnded,
                Refusal::DropsTooMany { .. } => ErrorCode::NeedsForce,
                Refusal::FeedPassed(_) => ErrorCode::FeedPassed,
                // Not 404, which a program takes for a number that has no row.
                Refusal::NoSuchLayer(_) | Refusal::FeedOfLayer(..) => ErrorCode::Failed,
                Refusal::BadLoad(_) | Refusal::TooManyFeeds(_) => ErrorCode::Invalid,
            },
            ProvisionError::Unavailable(Unavailable::NoMajority) => ErrorCode::NoMajority,
            ProvisionError::Unavailable(Unavailable::Loading) => ErrorCode::Loading,
            ProvisionError::Unavailable(Unavailable::Storage(_)) => ErrorCode::Storage,
        };
        let findings = match &error {
            ProvisionError::FileRefused { cause, .. } => cause.findings(),
            ProvisionError::Refused(refusal @ Refusal::DropsTooMany { .. }) => {
                let finding = Code::DropsRows.with(refusal.to_string());
                return Self(Problem {
                    error: finding.to_string(),
                    code,
                    findings: vec![finding.into()],
                });
            }
            _ => Vec::new(),
        };
        Self(Problem { error: error.to_string(), code, findings: Warning::list(findings) })
    }
}

impl From<Unavailable> for Failure {
    fn from(why: Unavailable) -> Self {
        ProvisionError::from(why).into()
    }
}

/// Middleware that rewrites axum's own errors, such as for an unknown route, as a `Problem`. It
/// also counts the changes that are refused.
pub(super) async fn normalize_errors(request: Request, next: Next) -> Response {
    const MAX_CAUSE_BYTES: usize = 4096;
    let method = request.method().clone();
    let uri = request.uri().clone();
    let response = next.run(request).await;
    let status = response.status();
    if let Some(code) = response.extensions().get::<ErrorCode>().filter(|_| !method.is_safe()) {
        change_metrics::count_refusal(code);
    }
    let content_type = response.headers().get(header::CONTENT_TYPE);
    if status.as_u16() < 400
        || content_type.is_some_and(|content_type| content_type == "application/json")
    {
        return response;
    }
    let allowed = response.headers().get(header::ALLOW).cloned();
    let failure = if matches!(status, StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED) {
        let cause =
            format!("there is no route {method} {}; /api/v1/openapi.json lists them", uri.path());
        Failure::new(ErrorCode::NoRoute, cause)
    } else {
        let cause = to_bytes(response.into_body(), MAX_CAUSE_BYTES).await.unwrap_or_default();
        Failure::invalid(String::from_utf8_lossy(&cause))
    };
    let allowed = allowed.map(|methods| [(header::ALLOW, methods)]);
    (status, allowed, failure).into_response()
}
