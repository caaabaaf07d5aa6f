//! Joins each name's records into a selection, and finds an entity that leads to it.
//!
//! A number whose records have a routing number gets that as its RN. Any other gets an SP that is made up for
//! its selection.

use std::collections::{BTreeMap, HashMap, HashSet};

use enumd_config::tables::{MAX_ROWS, Selection};
use enumd_config::{Digits, Entity, EntityId, EntityKind};
use indexmap::IndexSet;
use itertools::Itertools;

use super::profile::{ProfileId, Profiles};
use super::{Findings, Item};

/// A place in [`Selections::sets`].
type SetId = u32;

/// A name, with all its records.
pub(super) struct Joined {
    digits: Digits,
    rn: u64,
    set: SetId,
    line: u32,
}

/// A row of the feed.
pub(super) struct Row {
    pub digits: Digits,
    id: EntityId,
    kind: EntityKind,
}

impl Row {
    pub(super) fn entity(&self) -> Entity {
        Entity { kind: self.kind, id: self.id }
    }
}

pub(super) struct Selections {
    pub profiles: Profiles,
    /// The profiles of each selection, in order.
    sets: IndexSet<Vec<ProfileId>>,
    /// That of the first number with each RN.
    set_of_rn: HashMap<EntityId, SetId>,
    sp_of_set: HashMap<SetId, EntityId>,
    last_sp: u64,
    /// The RNs with this one need no row in ENUMPRID, which is how a zone can have more RNs than that has rows.
    default: Option<SetId>,
    rows: BTreeMap<EntityId, SetId>,
    /// The prefixes that are delegated.
    cuts: HashSet<Digits>,
}

impl Selections {
    pub(super) fn new(profiles: Profiles, prefixes: &[Item]) -> Self {
        let cuts = prefixes
            .iter()
            .filter(|it| profiles.is(it.profile, "ns"))
            .map(|it| it.digits)
            .collect();
        let (sets, set_of_rn, sp_of_set, last_sp, default, rows) = Default::default();
        Self { profiles, sets, set_of_rn, sp_of_set, last_sp, default, rows, cuts }
    }

    /// `items` are in order of their digits.
    pub(super) fn join(&mut self, items: Vec<Item>, findings: &mut Findings<'_>) -> Vec<Joined> {
        let names = items.chunk_by(|one, other| one.digits == other.digits);
        names.filter_map(|records| self.join_name(records, findings)).collect()
    }

    fn join_name(&mut self, records: &[Item], findings: &mut Findings<'_>) -> Option<Joined> {
        let (mut set, mut rn) = (Vec::new(), None);
        for &record in records {
            let profile = match record.rn() {
                Some(own) if *rn.get_or_insert(own) != own => {
                    self.profiles.with_rn(record.profile, own)
                }
                _ => Ok(record.profile),
            };
            match profile.and_then(|profile| self.check(record.digits, profile, &set)) {
                Ok(profile) if set.contains(&profile) => {}
                Ok(profile) => set.push(profile),
                Err(cause) => findings.lose(record.line, cause),
            }
        }
        set.sort_unstable();
        let set = (!set.is_empty()).then(|| self.sets.insert_full(set).0 as SetId)?;
        rn.into_iter().for_each(|rn| _ = self.set_of_rn.entry(rn).or_insert(set));
        let Item { digits, line, .. } = records[0];
        Some(Joined { digits, rn: rn.map_or(0, EntityId::bits), set, line })
    }

    /// Whether a name that has the profiles of `set` can have this one too.
    fn check(
        &self,
        digits: Digits,
        profile: ProfileId,
        set: &[ProfileId],
    ) -> Result<ProfileId, String> {
        let is = |profile, record_type| self.profiles.is(profile, record_type);
        let above = digits.count() - usize::from(is(profile, "ns"));
        let cut = (1..=above).map(|count| digits.first(count)).find(|it| self.cuts.contains(it));
        match (cut, set) {
            (Some(cut), _) => Err(format!("+{cut} is delegated, so DNS did not serve this record")),
            _ if set.is_empty() || set.contains(&profile) => Ok(profile),
            _ if is(profile, "ns") => Err("a card refers a prefix to one server, which is the first; give that name several addresses".into()),
            (_, [first, ..]) if !is(*first, "naptr") || !is(profile, "naptr") => Err("a name with a CNAME can have no other record".into()),
            _ if set.len() == Selection::MAX_NAPTRS => Err(format!("a number has at most {} NAPTR records", set.len())),
            _ => Ok(profile),
        }
    }

    /// Call it once all names are joined.
    pub(super) fn choose_default(&mut self) {
        let single = self.set_of_rn.values().filter(|set| self.sets[**set as usize].len() == 1);
        self.default =
            single.counts().into_iter().max_by_key(|&(set, rns)| (rns, set)).map(|(set, _)| *set);
    }

    pub(super) fn rows(&mut self, names: Vec<Joined>, findings: &mut Findings<'_>) -> Vec<Row> {
        let row = |name: Joined| match self.entity(&name) {
            Ok(Entity { kind, id }) => Some(Row { digits: name.digits, id, kind }),
            Err(cause) => {
                findings.lose(name.line, cause);
                None
            }
        };
        names.into_iter().filter_map(row).collect()
    }

    fn entity(&mut self, name: &Joined) -> Result<Entity, String> {
        let set = match EntityId::try_from(name.rn).ok() {
            Some(id) if self.set_of_rn[&id] == name.set => {
                if self.default != Some(name.set) {
                    self.select(id, name.set)?;
                }
                return Ok(Entity { kind: EntityKind::Rn, id });
            }
            // Its RN leads to other records, so these must spell it out.
            Some(rn) => {
                let profiles =
                    self.sets[name.set as usize].iter().map(|&it| self.profiles.with_rn(it, rn));
                let profiles =
                    profiles.collect::<Result<Vec<_>, _>>()?.into_iter().sorted().dedup();
                self.sets.insert_full(profiles.collect()).0 as SetId
            }
            None => name.set,
        };
        let id = self.sp_of_set.get(&set).copied().unwrap_or_else(|| self.unused_id());
        self.select(id, set)?;
        self.sp_of_set.insert(set, id);
        Ok(Entity { kind: EntityKind::Sp, id })
    }

    fn unused_id(&mut self) -> EntityId {
        loop {
            self.last_sp += 1;
            let id = format!("f{:04}", self.last_sp).parse().expect("it has under 15 digits");
            if !self.set_of_rn.contains_key(&id) {
                return id;
            }
        }
    }

    fn select(&mut self, id: EntityId, set: SetId) -> Result<(), String> {
        if self.rows.len() == MAX_ROWS && !self.rows.contains_key(&id) {
            return Err(format!(
                "its name needs a selection of its own, and ENUMPRID is full at {MAX_ROWS}"
            ));
        }
        self.rows.insert(id, set);
        Ok(())
    }

    pub(super) fn default_profile(&self) -> Option<ProfileId> {
        self.default.map(|set| self.sets[set as usize][0])
    }

    /// The rows of ENUMPRID.
    pub(super) fn of_entities(&self) -> impl Iterator<Item = (EntityId, &[ProfileId])> {
        self.rows.iter().map(|(id, set)| (*id, &self.sets[*set as usize][..]))
    }
}
