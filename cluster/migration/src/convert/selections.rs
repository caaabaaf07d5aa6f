//! Joins each name's records into a selection, and finds an entity that leads to it.
//!
//! A number whose records have a routing number gets that as its RN. Any other gets an SP that is made up from
//! the contents of its selection.

use std::collections::{BTreeMap, HashMap};

use enumd_config::tables::{MAX_ROWS, Selection};
use enumd_config::{Digits, Entity, EntityId, EntityKind};
use indexmap::IndexSet;
use itertools::Itertools;

use super::findings::Findings;
use super::profile::{ProfileId, Profiles};
use super::records::{Item, by_name};

/// An index into [`Selections::sets`].
type SetId = u32;

/// A name, with all its records.
pub(super) struct JoinedName {
    digits: Digits,
    rn: u64,
    set: SetId,
    line: u32,
}

/// A row of the feed.
pub(super) struct FeedRow {
    pub digits: Digits,
    pub entity: Entity,
}

#[derive(Default)]
pub(super) struct Selections {
    pub profiles: Profiles,
    /// The profiles of each selection, in order.
    sets: IndexSet<Vec<ProfileId>>,
    /// The set of the first number with each RN.
    set_of_rn: HashMap<EntityId, SetId>,
    sp_of_set: HashMap<SetId, EntityId>,
    /// The set that becomes the default profile. Its RNs need no row in ENUMPRID, so a zone can
    /// have more RNs than that table has rows.
    default: Option<SetId>,
    rows: BTreeMap<EntityId, SetId>,
    /// The prefixes that are delegated, each with the line of a delegation.
    delegations: HashMap<Digits, u32>,
}

impl Selections {
    pub(super) fn new(profiles: Profiles, prefixes: &[Item]) -> Self {
        let delegations = prefixes
            .iter()
            .filter(|item| profiles.has_type(item.profile, "ns"))
            .map(|item| (item.digits, item.line))
            .collect();
        Self { profiles, delegations, ..Self::default() }
    }

    /// `items` are in order of their digits.
    pub(super) fn join(
        &mut self,
        items: Vec<Item>,
        findings: &mut Findings<'_>,
    ) -> Vec<JoinedName> {
        by_name(&items).filter_map(|records| self.join_name(records, findings)).collect()
    }

    fn join_name(&mut self, records: &[Item], findings: &mut Findings<'_>) -> Option<JoinedName> {
        let mut set = Vec::new();
        let mut rn = None;
        for &record in records {
            let profile = match record.rn() {
                Some(own) if *rn.get_or_insert(own) != own => {
                    self.profiles.with_rn(record.profile, own)
                }
                _ => Ok(record.profile),
            };
            match profile.and_then(|profile| self.check(record, profile, &set, findings)) {
                Ok(profile) if set.contains(&profile) => {}
                Ok(profile) => set.push(profile),
                Err(cause) => findings.report_lost(record.line, cause),
            }
        }
        set.sort_unstable();
        let set = (!set.is_empty()).then(|| self.sets.insert_full(set).0 as SetId)?;
        if let Some(rn) = rn {
            self.set_of_rn.entry(rn).or_insert(set);
        }
        let Item { digits, line, .. } = records[0];
        Some(JoinedName { digits, rn: rn.map_or(0, EntityId::bits), set, line })
    }

    /// Whether a name that has the profiles of `set` can have this one too.
    fn check(
        &self,
        Item { digits, line, .. }: Item,
        profile: ProfileId,
        set: &[ProfileId],
        findings: &Findings<'_>,
    ) -> Result<ProfileId, String> {
        let has_type = |profile, record_type| self.profiles.has_type(profile, record_type);
        let above = digits.count() - usize::from(has_type(profile, "ns"));
        // A delegation hides only the records of its own zone.
        let is_in_same_file =
            |other: &u32| findings.file_index(*other) == findings.file_index(line);
        let delegation = (1..=above)
            .map(|count| digits.first(count))
            .find(|prefix| self.delegations.get(prefix).is_some_and(is_in_same_file));
        match (delegation, set) {
            (Some(delegation), _) => Err(format!("+{delegation} is delegated, so DNS did not serve this record")),
            _ if set.is_empty() || set.contains(&profile) => Ok(profile),
            _ if has_type(profile, "ns") => Err("a card refers a prefix to one server, which is the first; give that name several addresses".into()),
            (_, [first, ..]) if !has_type(*first, "naptr") || !has_type(profile, "naptr") => Err("a name with a CNAME can have no other record".into()),
            _ if set.len() == Selection::MAX_NAPTRS => Err(format!("a number has at most {} NAPTR records", set.len())),
            _ => Ok(profile),
        }
    }

    /// Makes the single profile that the most RNs use the default. Call this once all names are
    /// joined.
    pub(super) fn choose_default(&mut self) {
        let single = self.set_of_rn.values().filter(|set| self.sets[**set as usize].len() == 1);
        self.default =
            single.counts().into_iter().max_by_key(|&(set, rns)| (rns, set)).map(|(set, _)| *set);
    }

    pub(super) fn rows(
        &mut self,
        names: Vec<JoinedName>,
        findings: &mut Findings<'_>,
    ) -> Vec<FeedRow> {
        let row = |name: JoinedName| match self.entity(&name) {
            Ok(entity) => Some(FeedRow { digits: name.digits, entity }),
            Err(cause) => {
                findings.report_lost(name.line, cause);
                None
            }
        };
        names.into_iter().filter_map(row).collect()
    }

    fn entity(&mut self, name: &JoinedName) -> Result<Entity, String> {
        let set = match EntityId::try_from(name.rn).ok() {
            Some(id) if self.set_of_rn[&id] == name.set => {
                if self.default != Some(name.set) {
                    self.select(id, name.set)?;
                }
                return Ok(Entity { kind: EntityKind::Rn, id });
            }
            // Its RN already selects other profiles, so the name gets an SP, and profiles with the
            // RN written out.
            Some(rn) => {
                let profiles = self.sets[name.set as usize]
                    .iter()
                    .map(|&profile| self.profiles.with_rn(profile, rn));
                let profiles =
                    profiles.collect::<Result<Vec<_>, _>>()?.into_iter().sorted().dedup();
                self.sets.insert_full(profiles.collect()).0 as SetId
            }
            None => name.set,
        };
        let id = self.sp_of_set.get(&set).copied().unwrap_or_else(|| self.new_sp(set));
        self.select(id, set)?;
        self.sp_of_set.insert(set, id);
        Ok(Entity { kind: EntityKind::Sp, id })
    }

    /// The id is a hash of the profiles, so two conversions share an SP only if it gives the same records.
    fn new_sp(&self, set: SetId) -> EntityId {
        let profiles = self.sets[set as usize].iter().map(|&id| self.profiles.parameters(id));
        let mut hash = fnv1a(profiles.sorted().join("\n").as_bytes());
        loop {
            let id = format!("f{:014x}", hash >> 8).parse().expect("it has 15 hex digits");
            if !self.set_of_rn.contains_key(&id) && !self.rows.contains_key(&id) {
                return id;
            }
            hash = fnv1a(&hash.to_be_bytes());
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

/// The 64-bit FNV-1a hash. Unlike the standard library's, it is the same in every release.
fn fnv1a(bytes: &[u8]) -> u64 {
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x100_0000_01b3;
    bytes.iter().fold(OFFSET_BASIS, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(PRIME))
}
