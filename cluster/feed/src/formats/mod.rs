//! From text to changes: tables, XML and PDBI commands, and the table that an export writes.

mod count;
pub(super) mod delimited;
pub(super) mod entities;
pub(super) mod export;
pub(super) mod header;
pub(super) mod layout;
pub(super) mod pdbi;
mod periods;
mod picking;
pub(super) mod row;
mod table;
mod targets;
pub(super) mod xml;
pub(super) mod zone;
