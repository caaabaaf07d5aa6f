//! Routes for named users.

use axum::Json;
use axum::body::Bytes;
use axum::extract::Path;
use enumd_api::schemas::UserName;
use enumd_api::{AddedUser, Done, Identity, NewUser, Users};

use super::error::Failure;
use super::guard::parse_json;
use super::{AdminState, ApiResult};
use crate::provisioning::Caller;

/// Whose this token is, and its role.
#[utoipa::path(get, operation_id = "who_am_i", path = "/api/v1/whoami", responses((status = 200, body = Identity)))]
pub(super) async fn own(Caller { credential, .. }: Caller) -> Json<Identity> {
    Json(Identity {
        name: credential.user.map(|name| name.to_string()),
        role: credential.role.to_string(),
        layers: credential.layers.iter().map(ToString::to_string).collect(),
    })
}

/// The named users. A card that has no majority lists those that it knows of.
#[utoipa::path(get, operation_id = "list_users", path = "/api/v1/users", responses((status = 200, body = Users)))]
pub(super) async fn list(admin: AdminState) -> ApiResult<Json<Users>> {
    let users = admin.users.list().await?.into_iter();
    let items = users.map(|(name, user)| Identity {
        name: Some(name.to_string()),
        role: user.role.to_string(),
        layers: user.layers.iter().map(ToString::to_string).collect(),
    });
    Ok(Json(Users { items: items.collect() }))
}

/// Adds a user, and gives its token.
#[utoipa::path(post, operation_id = "add_user", path = "/api/v1/users", request_body = NewUser, responses((status = 200, body = AddedUser)))]
pub(super) async fn add(
    admin: AdminState,
    caller: Caller,
    body: Bytes,
) -> ApiResult<Json<AddedUser>> {
    let NewUser { name, role, layers } = parse_json(&body)?;
    let name = name.parse().map_err(Failure::invalid)?;
    let role = role.parse().map_err(Failure::invalid)?;
    let layers: Result<_, _> = layers.iter().map(|layer| layer.parse()).collect();
    let layers = layers.map_err(Failure::invalid)?;
    let (token, level) = admin.users.add(&caller, &name, role, layers).await?;
    Ok(Json(AddedUser { token, level }))
}

/// Removes a user, whose token every card then refuses.
#[utoipa::path(delete, operation_id = "remove_user", path = "/api/v1/users/{name}",
    params(("name" = inline(UserName), Path), ("Idempotency-Key" = Option<String>, Header)), responses((status = 200, body = Done)))]
pub(super) async fn remove(
    admin: AdminState,
    caller: Caller,
    Path(name): Path<String>,
) -> ApiResult<Json<Done>> {
    let name = name.parse().map_err(Failure::invalid)?;
    Ok(Json(Done { level: admin.users.remove(&caller, &name).await? }))
}
