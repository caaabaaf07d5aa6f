//! Named users.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schemas::{LayerName, UserName, UserRole};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    #[schema(value_type = UserName)]
    pub name: String,
    #[schema(value_type = UserRole)]
    pub role: String,
    /// If there are any, the user may change only these layers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<LayerName>)]
    pub layers: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct AddedUser {
    /// It is given this once. The system keeps only its hash.
    pub token: String,
    pub level: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Users {
    /// In order of name.
    pub items: Vec<Identity>,
}

/// Whose a token is.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Identity {
    /// Null for the shared admin and read-only tokens.
    #[schema(value_type = Option<UserName>, required)]
    pub name: Option<String>,
    #[schema(value_type = UserRole)]
    pub role: String,
    /// If there are any, the user may change only these layers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<LayerName>)]
    pub layers: Vec<String>,
}

/// A change that has no more to tell than its level.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Done {
    pub level: u64,
}
