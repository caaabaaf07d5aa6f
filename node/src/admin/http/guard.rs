//! What a request passes before its route: the token, and the limits on its body.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;
use enumd_api::ErrorCode;
use enumd_config::commands::MAX_SCRIPT_BYTES;
use enumd_net::Permit;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::de::DeserializeOwned;
use tokio::time::timeout;
use xxhash_rust::xxh3::Xxh3;

use super::Shared;
use super::error::Failure;
use super::server::Connection;
use crate::auth::Access;
use crate::provisioning::Caller;

const MAX_BODY_BYTES: usize = MAX_SCRIPT_BYTES;
/// A read-only token can send only scripts that report, and those are short.
const MAX_READ_ONLY_BODY_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Reads JSON whatever the Content-Type, as `curl -d` sends another.
pub(super) fn json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(body).map_err(|error| {
        Failure::invalid(format!("the body is not the JSON that this route takes: {error}"))
    })
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

pub(super) async fn admit(
    State(admin): Shared,
    request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let (mut head, body) = request.into_parts();
    let Connection { source, permit } =
        head.extensions.remove().expect("the server adds it to each request");
    let bearer = text(&head.headers, "authorization").and_then(|value| value.split_once(' '));
    let token = bearer
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    let access = token.and_then(|token| admin.tokens.access(token)).ok_or_else(|| {
        let cause = if token.is_some() { "the token is wrong" } else { "this route needs a token" };
        let remedy = "set ENUMD_TOKEN_FILE or ENUMD_TOKEN, or send `Authorization: Bearer TOKEN`. If the card made it, it is admin.token in its data folder";
        Failure::new(ErrorCode::Unauthorized, format!("{cause}; {remedy}"))
    })?;
    let limit = if access == Access::Write { MAX_BODY_BYTES } else { MAX_READ_ONLY_BODY_BYTES };
    let body = read_body(&head.headers, body, limit, &permit).await?;

    // The request is hashed in too, so that a key used again for another one does not swallow it.
    let request_id = head.headers.get("idempotency-key").map_or_else(rand::random, |key| {
        let mut hash = Xxh3::new();
        let target = head.uri.path_and_query().map_or("", |target| target.as_str());
        for part in [key.as_bytes(), head.method.as_str().as_bytes(), target.as_bytes(), &body] {
            hash.update(part);
            hash.update(&[0]);
        }
        hash.digest128()
    });
    let user = text(&head.headers, "enumd-user").unwrap_or("");
    let user: String = user.chars().filter(char::is_ascii_graphic).take(32).collect();
    let author = if user.is_empty() { source.to_string() } else { format!("{user}@{source}") };
    let _held = permit.hold();
    head.extensions.insert(Caller { access, author, request_id });
    head.extensions.insert(permit);
    Ok(next.run(Request::from_parts(head, Body::from(body))).await)
}

async fn read_body(
    headers: &HeaderMap,
    body: Body,
    limit: usize,
    permit: &Permit,
) -> Result<Bytes, Failure> {
    let too_large = || {
        let (size, unit) =
            if limit < 1 << 20 { (limit >> 10, "KiB") } else { (limit >> 20, "MiB") };
        let cause = format!(
            "a request's body is at most {size} {unit}; split the script or the batch, or use `enumd numbers import`"
        );
        Failure::new(ErrorCode::TooLarge, cause)
    };
    if text(headers, header::CONTENT_LENGTH.as_str())
        .and_then(|length| length.parse::<u64>().ok())
        .is_some_and(|length| length > limit as u64)
    {
        return Err(too_large());
    }
    // An upload that is under way must not be taken for an idle connection.
    let body = body.map_frame(|frame| {
        permit.touch();
        frame
    });
    match timeout(BODY_TIMEOUT, Limited::new(body, limit).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(error)) => Err(Failure::invalid(format!("the body could not be read: {error}"))),
        Err(_) => Err(Failure::new(
            ErrorCode::TooSlow,
            format!("a body must come within {} seconds", BODY_TIMEOUT.as_secs()),
        )),
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Infallible;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(head.extensions.remove().expect("only guarded routes ask for the caller"))
    }
}
