//! What a load would do to the routes that are stored. A summary counts rows; this tells a port
//! from a file that was misread.

use std::collections::HashMap;

use enumd_config::{Entity, EntityKind};

use crate::index::{Entry, Kind};
use crate::{Database, Record, Target};

/// The differences that are kept of each sort: enough to judge by, and few enough to read.
const SAMPLED: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    pub target: Target,
    /// Nothing, for a row that is added.
    pub old: Option<Record>,
    /// Nothing, for a row that is deleted.
    pub new: Option<Record>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Impact {
    /// Rows of the load that stand for a stored row with an entity.
    pub routed: u64,
    /// Those of them that give another entity, or none.
    pub rerouted: u64,
    /// Rows with no entity for numbers that have one now, of their own or by a block or prefix.
    pub erased: u64,
    /// A row whose id is a stored one less its leading zeros. `old` has that id.
    pub lost_zeros: Option<Difference>,
    /// A block of one number, which has no effect because the number has its own row. `old` is that row.
    pub overridden: Option<Difference>,
    /// The first rows that are changed, deleted and added.
    pub sample: Vec<Difference>,
}

impl Impact {
    /// `load` may hold rows that delete.
    pub(super) fn of(load: &Database, old: &Database, replace: bool) -> Self {
        let mut survey = Survey::new(old, padded_ids(load, old));
        for kind in Kind::ALL {
            let (mut stored, mut kept) = (old.index(kind).seeker(), 0);
            // With nothing stored, every row is an addition.
            let rows = if old.rows() == 0 { SAMPLED } else { usize::MAX };
            for entry in
                load.index(kind).entries().filter(|it| !(replace && it.deletes())).take(rows)
            {
                let met = stored(entry.start).filter(|met| met.start <= entry.end);
                let was = met.and_then(|met| old.palette.record(met.code));
                let is = load.palette.record(entry.code);
                if was != is {
                    survey.differs(kind, entry, was, is);
                }
                if !replace && kind == Kind::Blocks && entry.start == entry.end {
                    survey.note_lone_block(load, entry, is);
                }
                kept += u64::from(
                    met.is_some_and(|met| (met.start, met.end) == (entry.start, entry.end)),
                );
                survey.impact.routed += u64::from(is.is_some() && entity(was).is_some());
            }
            if replace && kept < old.index(kind).tally.rows {
                survey
                    .deleted
                    .extend(dropped(kind, load, old).take(SAMPLED - survey.deleted.len()));
            }
        }
        let Survey { impact, changed, deleted, added, .. } = survey;
        Self { sample: [changed, deleted, added].concat(), ..impact }
    }
}

struct Survey<'a> {
    old: &'a Database,
    padded: HashMap<Entity, Entity>,
    impact: Impact,
    changed: Vec<Difference>,
    deleted: Vec<Difference>,
    added: Vec<Difference>,
}

impl<'a> Survey<'a> {
    fn new(old: &'a Database, padded: HashMap<Entity, Entity>) -> Self {
        let (impact, changed, deleted, added) = Default::default();
        Self { old, padded, impact, changed, deleted, added }
    }

    fn note_lone_block(&mut self, load: &Database, entry: Entry, new: Option<Record>) {
        let own_row = |database: &Database| database.index(Kind::Singles).find(entry.start);
        let old = own_row(self.old)
            .filter(|_| own_row(load).is_none())
            .and_then(|row| self.old.palette.record(row.code));
        if let Some(target) = Kind::Blocks.target(entry).filter(|_| old.is_some() && old != new) {
            self.impact.overridden.get_or_insert(Difference { target, old, new });
        }
    }

    fn differs(&mut self, kind: Kind, entry: Entry, old: Option<Record>, new: Option<Record>) {
        let Some(target) = kind.target(entry) else { return };
        let sample = match (old, new) {
            (None, _) => &mut self.added,
            (_, None) => &mut self.deleted,
            _ => &mut self.changed,
        };
        if sample.len() < SAMPLED {
            sample.push(Difference { target, old, new });
        }
        let Some(Record { entity: is, .. }) = new else { return };
        let was = entity(old);
        self.impact.rerouted += u64::from(was.is_some() && was != is);
        let Some(is) = is else {
            let holder = || match target {
                Target::Number(number) => self.old.find(number),
                _ => self.old.longest_prefix(target.start()),
            };
            let routed_by = old.or_else(|| holder().map(|row| row.record));
            self.impact.erased += u64::from(entity(routed_by).is_some());
            return;
        };
        let own = was.filter(|was| *was != is && unpadded(*was) == unpadded(is) && was.id > is.id);
        if self.impact.lost_zeros.is_none()
            && let Some(padded) = own.or_else(|| self.padded.get(&is).copied())
        {
            let old = Some(Record { entity: Some(padded), label_set: None });
            self.impact.lost_zeros = Some(Difference { target, old, new });
        }
    }
}

fn entity(record: Option<Record>) -> Option<Entity> {
    record?.entity
}

/// An entity, whatever its leading zeros.
fn unpadded(entity: Entity) -> (EntityKind, u64) {
    (entity.kind, entity.id.value())
}

/// The load's entities that are new to the database, each with a stored one that is the same but for
/// more leading zeros.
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

/// The stored rows that a replacement has nothing for.
fn dropped(kind: Kind, load: &Database, old: &Database) -> impl Iterator<Item = Difference> {
    let mut loaded = load.index(kind).seeker();
    let is_dropped =
        move |row: &Entry| loaded(row.start).is_none_or(|it| it.start > row.end || it.deletes());
    let rows =
        old.index(kind).entries().filter(is_dropped).filter_map(move |row| old.row(kind, row));
    rows.map(|row| Difference { target: row.target, old: Some(row.record), new: None })
}
