//! What a load would do to the stored routes. A summary only counts rows; this helps to tell real
//! ports from a file that was misread.

use std::collections::HashMap;

use enumd_config::{Entity, EntityKind};

use crate::index::{Entry, TargetKind};
use crate::{Database, Record, Target};

/// How many changed, deleted and added rows are sampled: enough to judge by, and few enough to
/// read.
const SAMPLE_SIZE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    pub target: Target,
    /// `None` for a row that is added.
    pub old: Option<Record>,
    /// `None` for a row that is deleted.
    pub new: Option<Record>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Impact {
    /// How many rows of the load replace a stored row that has an entity.
    pub routed: u64,
    /// How many of those give another entity, or none.
    pub rerouted: u64,
    /// How many rows have no entity for numbers that now have one, whether from their own row, a
    /// block or a prefix.
    pub erased: u64,
    /// How many of those are blocks or prefixes.
    pub erased_ranges: u64,
    /// How many of its deletions meet a stored row that has an entity.
    pub deleted: u64,
    /// How many rows the database has.
    pub stored: u64,
    /// A row whose entity id looks like a stored id that has lost its leading zeros. `old` has the
    /// stored id.
    pub lost_zeros: Option<Difference>,
    /// A block of one number that has no effect, because the number has its own row. `old` is that
    /// row.
    pub overridden: Option<Difference>,
    /// The first rows that are changed, deleted and added.
    pub sample: Vec<Difference>,
}

impl Impact {
    /// `load` may contain deletions.
    pub(super) fn of(load: &Database, old: &Database, replace: bool) -> Self {
        let mut builder = ImpactBuilder::new(old, padded_ids(load, old));
        for kind in TargetKind::ALL {
            let mut stored = old.index(kind).seeker();
            let mut kept = 0;
            // With nothing stored, every row is an addition.
            let rows = if old.rows() == 0 { SAMPLE_SIZE } else { usize::MAX };
            let entries = load.index(kind).entries().filter(|entry| !(replace && entry.deletes()));
            for entry in entries.take(rows) {
                let overlapped =
                    stored(entry.start).filter(|overlapped| overlapped.start <= entry.end);
                let old_record =
                    overlapped.and_then(|overlapped| old.palette.record(overlapped.code));
                let new_record = load.palette.record(entry.code);
                if old_record != new_record {
                    builder.add_difference(kind, entry, old_record, new_record);
                }
                if !replace && kind == TargetKind::Blocks && entry.start == entry.end {
                    builder.check_one_number_block(load, entry, new_record);
                }
                kept += u64::from(overlapped.is_some_and(|overlapped| {
                    (overlapped.start, overlapped.end) == (entry.start, entry.end)
                }));
                builder.impact.routed +=
                    u64::from(new_record.is_some() && entity(old_record).is_some());
            }
            if replace && kept < old.index(kind).tally.rows {
                builder
                    .deleted
                    .extend(dropped(kind, load, old).take(SAMPLE_SIZE - builder.deleted.len()));
            }
        }
        let ImpactBuilder { impact, changed, deleted, added, .. } = builder;
        Self { sample: [changed, deleted, added].concat(), stored: old.rows(), ..impact }
    }
}

struct ImpactBuilder<'a> {
    old: &'a Database,
    /// See [`padded_ids`].
    padded: HashMap<Entity, Entity>,
    impact: Impact,
    changed: Vec<Difference>,
    deleted: Vec<Difference>,
    added: Vec<Difference>,
}

impl<'a> ImpactBuilder<'a> {
    fn new(old: &'a Database, padded: HashMap<Entity, Entity>) -> Self {
        Self {
            old,
            padded,
            impact: Impact::default(),
            changed: Vec::new(),
            deleted: Vec::new(),
            added: Vec::new(),
        }
    }

    fn check_one_number_block(&mut self, load: &Database, entry: Entry, new: Option<Record>) {
        let own_row = |database: &Database| database.index(TargetKind::Singles).find(entry.start);
        let old = own_row(self.old)
            .filter(|_| own_row(load).is_none())
            .and_then(|row| self.old.palette.record(row.code));
        if let Some(target) =
            TargetKind::Blocks.target(entry).filter(|_| old.is_some() && old != new)
        {
            self.impact.overridden.get_or_insert(Difference { target, old, new });
        }
    }

    fn add_difference(
        &mut self,
        kind: TargetKind,
        entry: Entry,
        old: Option<Record>,
        new: Option<Record>,
    ) {
        let Some(target) = kind.target(entry) else { return };
        let sample = match (old, new) {
            (None, _) => &mut self.added,
            (_, None) => &mut self.deleted,
            _ => &mut self.changed,
        };
        if sample.len() < SAMPLE_SIZE {
            sample.push(Difference { target, old, new });
        }
        let old_entity = entity(old);
        let Some(Record { entity: new_entity, .. }) = new else {
            self.impact.deleted += u64::from(old_entity.is_some());
            return;
        };
        self.impact.rerouted += u64::from(old_entity.is_some() && old_entity != new_entity);
        let Some(new_entity) = new_entity else {
            let covering_row = || match target {
                Target::Number(number) => self.old.find(number),
                _ => self.old.longest_prefix(target.start()),
            };
            let routed_by = old.or_else(|| covering_row().map(|row| row.record));
            if entity(routed_by).is_some() {
                self.impact.erased += 1;
                let is_range = kind == TargetKind::Prefixes || entry.start < entry.end;
                self.impact.erased_ranges += u64::from(is_range);
            }
            return;
        };
        let padded_in_same_row = old_entity.filter(|old| {
            *old != new_entity && unpadded(*old) == unpadded(new_entity) && old.id > new_entity.id
        });
        if self.impact.lost_zeros.is_none()
            && let Some(padded) =
                padded_in_same_row.or_else(|| self.padded.get(&new_entity).copied())
        {
            let old = Some(Record { entity: Some(padded), label_set: None });
            self.impact.lost_zeros = Some(Difference { target, old, new });
        }
    }
}

fn entity(record: Option<Record>) -> Option<Entity> {
    record?.entity
}

/// An entity's identity with its leading zeros ignored.
fn unpadded(entity: Entity) -> (EntityKind, u64) {
    (entity.kind, entity.id.value())
}

/// Maps each entity of the load that is new to the database to a stored one, if there is one that
/// differs only by having more leading zeros.
fn padded_ids(load: &Database, old: &Database) -> HashMap<Entity, Entity> {
    let mut shortest = HashMap::new();
    for stored in old.palette.records().filter_map(|record| record.entity) {
        let known = shortest.entry(unpadded(stored)).or_insert(stored);
        *known = stored.min(*known);
    }
    let loaded = load.palette.records().filter_map(|record| record.entity);
    let pairs = loaded.filter_map(|new| Some((new, *shortest.get(&unpadded(new))?)));
    pairs.filter(|(new, stored)| stored.id > new.id).collect()
}

/// The stored rows that a replacing load would delete, because it has no row for them.
fn dropped(kind: TargetKind, load: &Database, old: &Database) -> impl Iterator<Item = Difference> {
    let mut loaded = load.index(kind).seeker();
    let is_dropped = move |row: &Entry| {
        loaded(row.start).is_none_or(|next| next.start > row.end || next.deletes())
    };
    let rows =
        old.index(kind).entries().filter(is_dropped).filter_map(move |row| old.row(kind, row));
    rows.map(|row| Difference { target: row.target, old: Some(row.record), new: None })
}
