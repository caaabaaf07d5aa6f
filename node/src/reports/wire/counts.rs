//! A card's answer to `PeerQuery::Counts`.

use std::collections::BTreeMap;
use std::io;

use enumd_config::tables::AclEntry;
use enumd_config::{EntityId, HexDigits};
use enumd_replication::codec;
use serde::{Deserialize, Serialize};

use crate::counters::{Counts, Disposition, DispositionCounts, Note};
use crate::reports::card_counts::CardCounts;
use crate::routing::SelectionKey;

/// The counter at each position. A counter that is not listed is not sent.
const DISPOSITIONS: [&str; 12] = [
    "answered",
    "malformed",
    "out_of_service",
    "not_found",
    "unsupported",
    "refused",
    "unsupported_version",
    "ignored",
    "acl_denied",
    "discarded",
    "discarded_with_refusal",
    "discarded_with_notice",
];
const NOTES: [&str; 9] = [
    "naptr_query",
    "ns_query",
    "cname_query",
    "default_profile",
    "default_lacks_type",
    "undecodable",
    "unsupported_query",
    "selection_lacks_type",
    "unsent",
];

#[derive(Serialize, Deserialize)]
struct CardCountsV1 {
    started_ms: u64,
    dispositions: [u64; 12],
    notes: [u64; 9],
    delays: [u64; 12],
    delay_nanos: u64,
    selections: BTreeMap<SelectionKeyV1, u64>,
    acl_entries: BTreeMap<AclEntry, [u64; 12]>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum SelectionKeyV1 {
    Entity(EntityId),
    Block(HexDigits, HexDigits),
}

pub(crate) fn encode(card: &CardCounts) -> Vec<u8> {
    let by_position = |counts: &DispositionCounts| {
        DISPOSITIONS.map(|name| Disposition::named(name).map_or(0, |counter| counts[counter]))
    };
    let key_v1 = |key| match key {
        SelectionKey::Entity(id) => SelectionKeyV1::Entity(id),
        SelectionKey::Block(start, end) => SelectionKeyV1::Block(start, end),
    };
    let acl_entries = card.acl_entries.iter().map(|(&entry, counts)| (entry, by_position(counts)));
    codec::encode(&CardCountsV1 {
        started_ms: card.started_ms,
        dispositions: by_position(&card.counts.dispositions),
        notes: NOTES.map(|name| Note::named(name).map_or(0, |note| card.counts[note])),
        delays: card.counts.delays,
        delay_nanos: card.counts.delay_nanos,
        selections: card.selections.iter().map(|(&key, &count)| (key_v1(key), count)).collect(),
        acl_entries: acl_entries.collect(),
    })
}

pub(crate) fn decode(bytes: &[u8]) -> io::Result<CardCounts> {
    let card: CardCountsV1 = codec::decode(bytes)?;
    let by_name = |values: [u64; 12]| {
        let mut counts = DispositionCounts::default();
        for (name, value) in DISPOSITIONS.into_iter().zip(values) {
            if let Some(counter) = Disposition::named(name) {
                counts[counter] = value;
            }
        }
        counts
    };
    let key = |key_v1| match key_v1 {
        SelectionKeyV1::Entity(id) => SelectionKey::Entity(id),
        SelectionKeyV1::Block(start, end) => SelectionKey::Block(start, end),
    };
    let mut counts = Counts::default();
    counts.dispositions = by_name(card.dispositions);
    counts.delays = card.delays;
    counts.delay_nanos = card.delay_nanos;
    for (name, value) in NOTES.into_iter().zip(card.notes) {
        if let Some(note) = Note::named(name) {
            counts[note] = value;
        }
    }
    let selections = card.selections.into_iter().map(|(key_v1, count)| (key(key_v1), count));
    let acl_entries = card.acl_entries.into_iter().map(|(entry, values)| (entry, by_name(values)));
    Ok(CardCounts {
        started_ms: card.started_ms,
        counts,
        selections: selections.collect(),
        acl_entries: acl_entries.collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_keep_the_bytes_of_release_1_1() {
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
        let card = decode(bytes).unwrap();
        assert_eq!(&encode(&card), bytes);

        use Disposition::*;
        #[rustfmt::skip]
        let dispositions = [
            Answered, Malformed, OutOfService, NotFound, Unsupported, Refused, UnsupportedVersion,
            Ignored, AclDenied, Discarded, DiscardedWithRefusal, DiscardedWithNotice,
        ];
        #[rustfmt::skip]
        let notes = [
            Note::NaptrQuery, Note::NsQuery, Note::CnameQuery, Note::DefaultProfile, Note::DefaultLacksType,
            Note::Undecodable, Note::Unsupported, Note::RowLacksType, Note::Unsent,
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
}
