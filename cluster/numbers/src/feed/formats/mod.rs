//! From lines to changes: tables and PDBI commands, and the table that an export writes.

pub(super) mod columns;
pub(super) mod export;
pub(super) mod layout;
pub(super) mod pdbi;
pub(super) mod row;
pub(super) mod table;
