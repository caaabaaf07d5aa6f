//! The checks that come before a route: the token, its role, and the limits on the body.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;
use enumd_api::ErrorCode;
use enumd_config::UserName;
use enumd_config::commands::MAX_SCRIPT_BYTES;
use enumd_config::tables::Role;
use enumd_net::Permit;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::de::DeserializeOwned;
use tokio::time::timeout;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::Admin;
use super::error::Failure;
use super::server::Connection;
use crate::auth::is_user_token;
use crate::provisioning::{Caller, Credential};

const MAX_BODY_BYTES: usize = MAX_SCRIPT_BYTES;
/// A token that cannot change anything sends only scripts of reports, and those are short.
const MAX_READ_ONLY_BODY_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Parses a body as JSON whatever its Content-Type, because `curl -d` sends that of a form.
pub(super) fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    let malformed = |error| {
        Failure::invalid(format!("the body is not the JSON that this route takes: {error}"))
    };
    serde_json::from_slice(body).map_err(malformed)
}

fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

async fn authenticate(admin: &Admin, headers: &HeaderMap) -> Result<Credential, Failure> {
    let bearer = header_text(headers, "authorization").and_then(|value| value.split_once(' '));
    let token = bearer
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    let credential = match token {
        Some(token) if is_user_token(token) => Credential::of_user(admin.replica, token).await?,
        Some(token) => admin.tokens.role(token).map(Credential::unnamed),
        None => None,
    };
    credential.ok_or_else(|| {
        let remedy = "set ENUMD_TOKEN_FILE or ENUMD_TOKEN, or send `Authorization: Bearer TOKEN`. If the card made it, it is admin.token in its data folder";
        let message = match token {
            Some(token) if is_user_token(token) => "the token is wrong, or its user has been removed; `enumd users add` makes a new one".into(),
            Some(_) => format!("the token is wrong; {remedy}"),
            None => format!("this route needs a token; {remedy}"),
        };
        Failure::new(ErrorCode::Unauthorized, message)
    })
}

/// The author that the journal records. With a shared token the client names itself in
/// `Enumd-User`, but may not pose as a named user.
fn journal_author(
    admin: &Admin,
    credential: &Credential,
    headers: &HeaderMap,
    source: IpAddr,
) -> String {
    let claimed =
        header_text(headers, "enumd-user").unwrap_or("").chars().filter(char::is_ascii_graphic);
    let claimed: String = claimed.take(32).collect();
    let claims_a_user = || {
        let name = claimed.split('@').next().and_then(|name| name.parse::<UserName>().ok());
        name.zip(admin.replica.state())
            .is_some_and(|(name, state)| state.tables().users.contains_key(&name))
    };
    match &credential.user {
        Some(user) => format!("{user}@{source}"),
        None if claimed.is_empty() => source.to_string(),
        None if claims_a_user() => format!("(shared)@{source}"),
        None => format!("{claimed}@{source}"),
    }
}

/// Middleware that admits a request whose token has the role `needed`, and gives the route its
/// [`Caller`].
pub(super) async fn admit(
    State((admin, needed)): State<(Arc<Admin>, Role)>,
    request: Request,
    next: Next,
) -> Result<Response, Failure> {
    let (mut head, body) = request.into_parts();
    let Connection { source, permit } =
        head.extensions.remove().expect("the server adds it to each request");
    let credential = authenticate(&admin, &head.headers).await?;
    credential.require_role(needed)?;
    let limit = if credential.role.includes(Role::Port) {
        MAX_BODY_BYTES
    } else {
        MAX_READ_ONLY_BODY_BYTES
    };
    let body = read_body(&head.headers, body, limit, &permit).await?;

    // The id covers the whole request, so a key that is reused for another request does not make
    // that one look like a repeat. A route that knows what the bytes mean replaces it.
    let key = head.headers.get("idempotency-key");
    let request_id = key.map_or_else(rand::random, |key| {
        let mut hash = Xxh3::new();
        let target = head.uri.path_and_query().map_or("", |target| target.as_str());
        for part in [key.as_bytes(), head.method.as_str().as_bytes(), target.as_bytes(), &body] {
            hash.update(part);
            hash.update(&[0]);
        }
        hash.digest128()
    });
    let key = key.map(|key| xxh3_64(key.as_bytes()));
    let author = journal_author(&admin, &credential, &head.headers, source);
    let _held = permit.hold();
    head.extensions.insert(Caller { credential, author, request_id, key });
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
    if header_text(headers, header::CONTENT_LENGTH.as_str())
        .and_then(|length| length.parse::<u64>().ok())
        .is_some_and(|length| length > limit as u64)
    {
        return Err(too_large());
    }
    // Each frame marks the connection as active, so that an upload is not closed as idle.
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
