//! Everything that one card has counted.

use std::collections::BTreeMap;
use std::io;

use enumd_config::tables::AclEntry;
use enumd_replication::{CardCountsV1, Format, NamedCounts, NamedValues};

use crate::counters::{CardCounters, Counts, Disposition, DispositionCounts, Note};
use crate::routing::{RoutingTables, SelectionKey};

#[derive(Clone, Debug, Default)]
pub(crate) struct CardCounts {
    /// When the card's process started. Its counters started from zero then.
    pub started_ms: u64,
    pub counts: Counts,
    pub selections: BTreeMap<SelectionKey, u64>,
    pub acl_entries: BTreeMap<AclEntry, DispositionCounts>,
}

impl CardCounts {
    /// `routing` is `None` until the card has tables.
    pub(crate) fn read(counters: &CardCounters, routing: Option<&RoutingTables>) -> Self {
        let mut card =
            Self { started_ms: counters.started_ms, counts: counters.read(), ..Self::default() };
        if let Some(routing) = routing {
            card.selections = routing.selections.counts().collect();
            card.acl_entries = routing.acl.counts().collect();
        }
        card
    }

    /// The answer to `PeerQuery::Counts`.
    pub(crate) fn encode(&self, active: Format) -> Vec<u8> {
        let acl_entries = self.acl_entries.iter();
        let acl_entries = acl_entries.map(|(entry, counts)| (entry, Disposition::by_name(counts)));
        NamedValues::default()
            .with("started_ms", &self.started_ms)
            .with("dispositions", &Disposition::by_name(&self.counts.dispositions))
            .with("notes", &Note::by_name(&self.counts))
            .with("delays", &self.counts.delays)
            .with("delay_nanos", &self.counts.delay_nanos)
            .with("selections", &self.selections)
            .with("acl_entries", &BTreeMap::from_iter(acl_entries))
            .encode::<CardCountsV1>(active)
    }

    pub(super) fn decode(bytes: &[u8]) -> io::Result<Self> {
        let values = NamedValues::decode::<CardCountsV1>(bytes)?;
        let mut counts: Counts = Note::from_names(&values.get("notes"));
        counts.dispositions = Disposition::from_names(&values.get("dispositions"));
        counts.delays = values.get("delays");
        counts.delay_nanos = values.get("delay_nanos");
        let acl_entries = values.get::<BTreeMap<AclEntry, NamedCounts>>("acl_entries").into_iter();
        let acl_entries =
            acl_entries.map(|(entry, named)| (entry, Disposition::from_names(&named)));
        Ok(Self {
            started_ms: values.get("started_ms"),
            counts,
            selections: values.get("selections"),
            acl_entries: acl_entries.collect(),
        })
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.counts = [self.counts, other.counts].into_iter().sum();
        for (key, count) in &other.selections {
            *self.selections.entry(*key).or_default() += count;
        }
        for (entry, counts) in &other.acl_entries {
            *self.acl_entries.entry(*entry).or_default() += *counts;
        }
    }

    pub(super) fn subtract(&mut self, earlier: &Self) {
        self.counts = self.counts.since(&earlier.counts);
        for (key, count) in &mut self.selections {
            *count = count.saturating_sub(earlier.selections.get(key).copied().unwrap_or(0));
        }
        for (entry, counts) in &mut self.acl_entries {
            *counts = counts.since(&earlier.acl_entries.get(entry).copied().unwrap_or_default());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_keep_the_bytes_of_release_1_1_and_lose_nothing_by_name() {
        let hex = concat!(
            "23",                                       // started_ms
            "0102030405060708090a0b0c",                 // dispositions
            "0d0e0f101112131415",                       // notes
            "161718191a1b1c1d1e1f202122",               // delays, and their sum
            "0200fd120000000000002024",                 // two selections: an entity
            "01fd0000020000000050fd999902000000005025", // and a block
            "01000a000001200102030405060708090a0b0c",   // one ACL entry
        );
        let bytes = &data_encoding::HEXLOWER.decode(hex.as_bytes()).unwrap();
        let old = CardCounts::decode(bytes).unwrap();
        assert_eq!(&old.encode(Format::V2), bytes);
        let by_name = old.encode(Format::V3);
        assert_ne!(&by_name, bytes);
        let card = CardCounts::decode(&by_name).unwrap();

        use Disposition::*;
        #[rustfmt::skip]
        let dispositions = [
            Answered, Malformed, OutOfService, NotFound, Unsupported, Refused, UnsupportedVersion,
            Ignored, AclDenied, Discarded, DiscardedWithRefusal, DiscardedWithNotice,
        ];
        #[rustfmt::skip]
        let notes = [
            Note::NaptrQuery, Note::NsQuery, Note::CnameQuery, Note::DefaultProfile, Note::DefaultLacksType,
            Note::Undecodable, Note::Unsupported, Note::SelectionLacksType, Note::Unsent,
        ];
        let counts = card.counts;
        let in_order = dispositions.map(|counter| counts.dispositions[counter]).into_iter();
        let in_order = in_order.chain(notes.map(|note| counts[note])).chain(counts.delays);
        assert!(in_order.chain([counts.delay_nanos, card.started_ms]).eq(1..=35));
        let selections = card.selections.iter().map(|(key, count)| format!("{key}={count}"));
        assert!(selections.eq(["12=36", "20000..29999=37"]));
        let (entry, entry_counts) = card.acl_entries.first_key_value().unwrap();
        assert_eq!((&*entry.to_string(), *entry_counts), ("10.0.0.1", counts.dispositions));
    }

    #[test]
    fn an_unknown_name_is_ignored_and_a_missing_one_is_zero() {
        let counts = NamedCounts::from([("answered".into(), 3), ("of_a_later_release".into(), 4)]);
        let values = NamedValues::default().with("dispositions", &counts).with("later", &"value");
        let card = CardCounts::decode(&values.encode::<CardCountsV1>(Format::V3)).unwrap();
        assert_eq!(card.counts.dispositions[Disposition::Answered], 3);
        assert_eq!((card.counts.dispositions.total(), card.started_ms), (3, 0));
    }
}
