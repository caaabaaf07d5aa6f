//! The tables, arranged for answering. A plan is made once for each change to them.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use enumd_config::tables::{AclEntry, Options, Profile, Selection, Tables};
use enumd_config::{EntityId, HexDigits, ProfileName};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::naptr::NaptrForm;
use crate::measurements::DispositionCounters;

pub(super) enum Form {
    Naptr(NaptrForm),
    /// The target, as DNS carries it.
    Ns(Box<[u8]>),
    Cname(Box<[u8]>),
}

/// A profile, with as much of its record written as no query changes.
pub(super) struct Prepared {
    pub name: ProfileName,
    pub form: Form,
}

/// A row of ENUMPRID or ENUMDNBK.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum RowKey {
    Entity(EntityId),
    Block(HexDigits, HexDigits),
}

pub(crate) struct SelectionRow {
    pub key: RowKey,
    /// PRN1 to PRN4.
    pub(super) slots: [Option<Arc<Prepared>>; 4],
    /// Shared with the same row in later plans.
    pub queries: Arc<AtomicU64>,
}

pub(crate) struct Client {
    pub entry: AclEntry,
    pub dispositions: Arc<DispositionCounters>,
}

pub(crate) struct Plan {
    pub options: Options,
    pub(super) name_server: Vec<u8>,
    pub(super) default_profile: Arc<Prepared>,
    /// Longest first.
    suffixes: Vec<Vec<u8>>,
    /// In order of address, with each one's first and last beside it.
    pub clients: Vec<Client>,
    client_ranges: Vec<(u128, u128)>,
    /// IPv4 entries come first.
    v4_clients: usize,
    entities: FxHashMap<EntityId, SelectionRow>,
    blocks: Vec<SelectionRow>,
    block_starts: Vec<HexDigits>,
}

#[inline]
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

impl Plan {
    /// Rows and ACL entries that `previous` has too keep their counts.
    pub(crate) fn new(tables: &Tables, previous: Option<&Self>) -> Self {
        let options = &tables.options;
        let prepare = |name: &ProfileName, profile: &Profile| {
            let form = match profile {
                Profile::Naptr(naptr) => Form::Naptr(NaptrForm::new(naptr, options)),
                Profile::Ns(target) => Form::Ns(target.wire().into()),
                Profile::Cname(target) => Form::Cname(target.wire().into()),
            };
            Arc::new(Prepared { name: name.clone(), form })
        };
        let profiles: FxHashMap<_, _> =
            tables.profiles.iter().map(|(name, profile)| (name, prepare(name, profile))).collect();
        let row = |key, selection: &Selection| {
            let old = previous.and_then(|previous| match key {
                RowKey::Entity(id) => previous.entity_row(id),
                RowKey::Block(start, _) => previous.block_row(start),
            });
            SelectionRow {
                key,
                slots: selection.0.each_ref().map(|name| profiles.get(name.as_ref()?).cloned()),
                queries: old
                    .filter(|old| old.key == key)
                    .map(|old| old.queries.clone())
                    .unwrap_or_default(),
            }
        };
        let client = |&entry: &AclEntry| {
            let old = previous
                .and_then(|previous| Some(&previous.clients[previous.client(entry.first())?]));
            Client {
                entry,
                dispositions: old
                    .filter(|old| old.entry == entry)
                    .map(|old| old.dispositions.clone())
                    .unwrap_or_default(),
            }
        };
        let default = ProfileName::default_profile();
        let mut suffixes: Vec<_> = tables.suffixes.keys().map(|suffix| suffix.wire()).collect();
        suffixes.sort_by_key(|suffix| std::cmp::Reverse(suffix.len()));
        Self {
            options: options.clone(),
            name_server: options.name_server.wire(),
            default_profile: profiles
                .get(&default)
                .cloned()
                .unwrap_or_else(|| prepare(&default, &Profile::Naptr(Default::default()))),
            suffixes,
            clients: tables.acl.keys().map(client).collect(),
            client_ranges: tables
                .acl
                .keys()
                .map(|entry| (bits(entry.first()), bits(entry.last())))
                .collect(),
            v4_clients: tables.acl.keys().filter(|entry| entry.first().is_ipv4()).count(),
            entities: tables
                .entities
                .iter()
                .map(|(&id, selection)| (id, row(RowKey::Entity(id), selection)))
                .collect(),
            blocks: tables
                .blocks
                .iter()
                .map(|(&start, block)| row(RowKey::Block(start, block.end), &block.selection))
                .collect(),
            block_starts: tables.blocks.keys().copied().collect(),
        }
    }

    /// The index of the ACL entry that holds `source`.
    #[inline]
    pub(crate) fn client(&self, source: IpAddr) -> Option<usize> {
        let source = source.to_canonical();
        let family =
            if source.is_ipv4() { 0..self.v4_clients } else { self.v4_clients..self.clients.len() };
        let ranges = &self.client_ranges[family.clone()];
        let at = ranges.partition_point(|(first, _)| *first <= bits(source)).checked_sub(1)?;
        (bits(source) <= ranges[at].1).then_some(family.start + at)
    }

    /// The labels of `name` that come before the longest served suffix.
    #[inline]
    pub(super) fn before_suffix<'a>(&self, name: &'a [u8]) -> Option<&'a [u8]> {
        self.suffixes.iter().find_map(|suffix| {
            let (labels, tail) = name.split_at(name.len().checked_sub(suffix.len())?);
            // A label may hold any bytes, those of a suffix among them.
            let on_a_boundary = || {
                let mut at = 0;
                while let Some(&length) = labels.get(at) {
                    at += 1 + usize::from(length);
                }
                at == labels.len()
            };
            (tail.eq_ignore_ascii_case(suffix) && on_a_boundary()).then_some(labels)
        })
    }

    #[inline]
    pub(super) fn key<'a>(&self, digits: &'a [u8]) -> &'a [u8] {
        &digits[..digits.len().min(self.options.max_key_digits.into())]
    }

    #[inline]
    pub(super) fn entity_row(&self, id: EntityId) -> Option<&SelectionRow> {
        self.entities.get(&id)
    }

    /// Digits sort by length first, so a key of another length is in no block.
    #[inline]
    pub(super) fn block_row(&self, key: HexDigits) -> Option<&SelectionRow> {
        let row = &self.blocks
            [self.block_starts.partition_point(|start| *start <= key).checked_sub(1)?];
        matches!(row.key, RowKey::Block(_, end) if key <= end).then_some(row)
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &SelectionRow> {
        self.entities.values().chain(&self.blocks)
    }
}

impl RowKey {
    pub(crate) fn table(self) -> &'static str {
        match self {
            Self::Entity(_) => "ENUMPRID",
            Self::Block(..) => "ENUMDNBK",
        }
    }
}

impl fmt::Display for RowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Entity(id) => write!(f, "{id}"),
            Self::Block(start, end) => write!(f, "{start}..{end}"),
        }
    }
}
