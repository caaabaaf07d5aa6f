//! From text to changes: tables, XML and PDBI commands, and the table that an export writes.

mod count;
pub(super) mod delimited;
mod entities;
pub(super) mod export;
mod header;
mod layout;
mod operators;
pub(super) mod pdbi;
mod periods;
mod row;
mod row_filter;
mod sample;
mod table;
mod targets;
mod unused_columns;
pub(super) mod xml;
pub(super) mod zone;
