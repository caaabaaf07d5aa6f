//! The list of layers, and the parameter by which other routes name one.

use axum::Json;
use enumd_api::{LayerList, schemas};
use enumd_config::LayerName;
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::{AdminState, ApiResult};
use crate::health::layer_statuses;
use crate::provisioning::latest_known;

#[derive(Deserialize, IntoParams)]
pub(super) struct LayerParams {
    /// Without it, a change goes to `main`, and a read is of all layers.
    #[param(value_type = Option<schemas::LayerName>, inline)]
    pub(super) layer: Option<String>,
}

pub(super) fn parse_layer(text: Option<String>) -> ApiResult<Option<LayerName>> {
    text.map(|text| text.parse()).transpose().map_err(Failure::invalid)
}

impl LayerParams {
    /// The layer that a change goes to. The request's body may give it too.
    pub(super) fn for_change(self, in_body: Option<String>) -> ApiResult<LayerName> {
        match (parse_layer(self.layer)?, parse_layer(in_body)?) {
            (Some(one), Some(other)) if one != other => {
                Err(Failure::invalid("the query and the body give different layers; give one"))
            }
            (one, other) => Ok(one.or(other).unwrap_or_else(LayerName::main)),
        }
    }
}

/// Each layer's rank and size. A card that has no majority gives what it knows.
#[utoipa::path(get, operation_id = "list_layers", path = "/api/v1/layers", responses((status = 200, body = LayerList)))]
pub(super) async fn list(admin: AdminState) -> ApiResult<Json<LayerList>> {
    Ok(Json(LayerList { items: layer_statuses(&*latest_known(admin.replica).await?) }))
}
