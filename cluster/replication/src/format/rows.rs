//! The tables as a list of stored rows, and their digest.

use enumd_config::tables::{Edit, Options, Tables};
use xxhash_rust::xxh3::xxh3_64;

use super::stored_row::StoredRow;
use super::{Format, codec};

/// As the format to write in, this gives each row the oldest form that can hold it.
pub(crate) const OLDEST_FORM: Format = Format::V1;

/// Every row of `tables`, as a system whose active format is `format` stores it.
pub(crate) fn all(tables: &Tables, format: Format) -> Vec<StoredRow> {
    to_stored_rows(tables.rows(), None, format)
}

/// The rows to set and delete that turn `old` into `new`.
///
/// Before format 3, a row is tagged only if it needs a later format. The upgrade gate then refuses it.
pub(crate) fn diff(old: &Tables, new: &Tables, format: Format) -> Vec<StoredRow> {
    to_stored_rows(old.edits_to(new), Some(&old.options), format)
}

fn to_stored_rows(
    edits: Vec<Edit>,
    old_options: Option<&Options>,
    format: Format,
) -> Vec<StoredRow> {
    let mut rows = Vec::new();
    for edit in edits {
        if format < Format::V3 {
            StoredRow::push_oldest_form(edit, old_options, &mut rows);
        } else {
            rows.push(StoredRow::Tagged(edit));
        }
    }
    rows.sort_by_key(StoredRow::write_order);
    rows
}

pub(crate) fn to_tables(rows: impl IntoIterator<Item = StoredRow>) -> Tables {
    let mut tables = Tables::empty();
    rows.into_iter().for_each(|row| row.apply_to(&mut tables));
    tables
}

/// The first format that can hold all of `rows`.
pub(crate) fn first_format(rows: &[StoredRow]) -> Format {
    Format::latest(rows.iter().map(StoredRow::first_format))
}

/// Cards of different releases compare this, so for given tables it never changes.
pub(crate) fn digest(tables: &Tables) -> u64 {
    digest_of_edits(tables.rows())
}

/// The digest of `new`, given that of `old`. It reads only the rows in which they differ.
pub(crate) fn digest_after(old_digest: u64, old: &Tables, new: &Tables) -> u64 {
    let added = digest_of_edits(old.edits_to(new));
    let removed = digest_of_edits(new.edits_to(old));
    old_digest.wrapping_add(added).wrapping_sub(removed)
}

/// What the rows that `edits` set add to a digest. Each is hashed in the oldest form that holds it,
/// so raising the format changes no digest.
fn digest_of_edits(edits: Vec<Edit>) -> u64 {
    let rows = to_stored_rows(edits, None, OLDEST_FORM);
    let hash = |row: &StoredRow| match row.digest_text() {
        Some(text) => xxh3_64(text.as_bytes()),
        None => xxh3_64(&codec::encode(row)),
    };
    rows.iter().filter(|row| !row.is_deletion()).map(hash).fold(0, u64::wrapping_add)
}
