//! The checks that come before a route: the token, its role, and the limits on the body.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, FromRequestParts, Request, State};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;
use enumd_api::{ErrorCode, TOO_MANY_CHANGES};
use enumd_config::UserName;
use enumd_config::tables::Role;
use enumd_net::Permit;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::bodies::{self, MAX_BODY_BYTES, SMALL_BODY_BYTES};
use super::error::Failure;
use super::server::Connection;
use super::{Admin, UPLOAD_PATH};
use crate::auth::is_user_token;
use crate::provisioning::{Caller, Credential};

/// Parses a body as JSON whatever its Content-Type, because `curl -d` sends that of a form.
pub(super) fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(body).map_err(|error| match error.to_string() {
        cause if cause.starts_with(TOO_MANY_CHANGES) => {
            Failure::new(ErrorCode::TooLarge, cause.split(" at line ").next().unwrap_or_default())
        }
        cause => {
            Failure::invalid(format!("the body is not the JSON that this route takes: {cause}"))
        }
    })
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
    let author = journal_author(&admin, &credential, &head.headers, source);
    let key = head.headers.get("idempotency-key").map(|key| xxh3_64(key.as_bytes()));
    head.extensions.insert(Caller { credential, author, request_id: rand::random(), key });
    head.extensions.insert(permit.clone());
    let mut request = Request::from_parts(head, body);
    // An upload opens its load before it reads its body.
    let mut whole_body = Bytes::new();
    if request.uri().path() != UPLOAD_PATH {
        let unread = UnreadRequest::of(request);
        let mut head = unread.head.clone();
        let caller;
        (whole_body, caller) = unread.read().await?;
        head.extensions.insert(caller);
        request = Request::from_parts(head, whole_body.clone().into());
    }
    let _held = permit.hold();
    let response = next.run(request).await;
    // It counts against the budget for as long as what was parsed from it may be in memory.
    drop(whole_body);
    bodies::budgeted(response).await
}

/// An admitted request whose body is still to be read.
pub(super) struct UnreadRequest {
    head: Parts,
    body: Body,
    /// Its request id is not final yet.
    pub caller: Caller,
}

impl UnreadRequest {
    fn of(request: Request) -> Self {
        let (mut head, body) = request.into_parts();
        let caller = head.extensions.remove().expect("the request has been admitted");
        Self { head, body, caller }
    }

    /// Returns the body, and the caller with its request id.
    pub(super) async fn read(self) -> Result<(Bytes, Caller), Failure> {
        let Self { head, body, mut caller } = self;
        // A token that cannot change anything sends only scripts of reports, and those are short.
        let can_change = caller.credential.role.includes(Role::Port);
        let limit = if can_change { MAX_BODY_BYTES } else { SMALL_BODY_BYTES };
        let connection: &Arc<Permit> =
            head.extensions.get().expect("the request has been admitted");
        let body = bodies::read(body, limit, connection).await?;
        // The id covers the whole request, so a key that is reused for another request does not make
        // that one look like a repeat. A route that knows what the bytes mean replaces it.
        if let Some(key) = head.headers.get("idempotency-key") {
            let mut hash = Xxh3::new();
            let target = head.uri.path_and_query().map_or("", |target| target.as_str());
            for part in [key.as_bytes(), head.method.as_str().as_bytes(), target.as_bytes(), &body]
            {
                hash.update(part);
                hash.update(&[0]);
            }
            caller.request_id = hash.digest128();
        }
        Ok((body, caller))
    }
}

impl<S: Sync> FromRequest<S> for UnreadRequest {
    type Rejection = Infallible;

    async fn from_request(request: Request, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(request))
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Infallible;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(head.extensions.remove().expect("only guarded routes ask for the caller"))
    }
}
