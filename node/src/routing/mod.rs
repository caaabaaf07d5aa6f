//! From a number to its profiles and their URIs. Nothing here knows a wire format.

mod acl;
mod profiles;
mod route;
mod selections;
mod tables;
mod template;

pub(crate) use enumd_replication::SelectionKey;
pub(crate) use profiles::{CompiledProfile, DEFAULT_PROFILE};
pub(crate) use route::{Answer, Basis, NumberQuery, Route, route};
pub(crate) use tables::{RoutingTables, lookup_key};
pub(crate) use template::{CompiledTemplate, TemplateValues};

/// An index into [`RoutingTables::profiles`].
pub(crate) type ProfileId = u32;
