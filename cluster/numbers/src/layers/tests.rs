//! Each answer of [`Layers`], beside one that looks at every number.

use enumd_config::{Block, Digits, Entity, EntityKind};
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::index::TargetKind;
use crate::{Change, Record, Staged, Target};

/// The last numbers of one length, and two stretches that share prefixes.
const FIRSTS: [u64; 3] = [99_976, 19_988, 199_988];
const STRETCH: u64 = 24;
const PREFIXES: [u64; 9] = [1, 2, 9, 1999, 9999, 19_999, 20_000, 199_995, 1_999_951];

fn digits(value: u64) -> Digits {
    Digits::from_value(value).unwrap()
}

fn all_numbers() -> impl Iterator<Item = Digits> {
    FIRSTS.into_iter().flat_map(|first| first..first + STRETCH).map(digits)
}

fn change() -> impl Strategy<Value = Change> {
    let parts = (0..3, 0..FIRSTS.len(), 0..STRETCH, 0..STRETCH, 0..PREFIXES.len(), 1..4_u8);
    parts.prop_map(|(kind, stretch, one, other, prefix, rn)| {
        let number = |offset| digits(FIRSTS[stretch] + offset).number().unwrap();
        let target = match kind {
            0 => Target::Number(number(one)),
            1 => Target::Block(Block::new(number(one.min(other)), number(one.max(other))).unwrap()),
            _ => Target::Prefix(digits(PREFIXES[prefix])),
        };
        let entity = Some(Entity { kind: EntityKind::Rn, id: rn.to_string().parse().unwrap() });
        Change { target, record: Some(Record { entity, label_set: None }) }
    })
}

fn database() -> impl Strategy<Value = Database> {
    vec(change(), 0..10).prop_map(|changes| Staged::of(&changes).merge(&Database::default()).0)
}

fn numbers_of(target: Target) -> Vec<Digits> {
    match target {
        Target::Block(block) => (block.start().value()..=block.end().value()).map(digits).collect(),
        other => vec![other.start()],
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_first_layer_that_covers_a_number_decides(layers in vec(database(), 1..5)) {
        let keys = Vec::from_iter(all_numbers().map(Some).chain([None, Some(digits(1))]));
        let mut hits = vec![None; keys.len()];
        Layers(&layers).find_many(&keys, &mut hits);
        for (key, hit) in keys.into_iter().zip(hits) {
            prop_assert_eq!(hit, key.and_then(|key| layers.iter().find_map(|it| it.find(key))));
        }
    }

    #[test]
    fn a_row_is_hidden_if_all_its_numbers_are(layers in vec(database(), 1..4), rows in vec(change(), 1..8)) {
        let layers = Layers(&layers);
        let rows = Staged::of(&rows);
        let covered = |row: &Change| Vec::from_iter(numbers_of(row.target).into_iter().map(|it| layers.find(it).is_some()));
        let is_hidden = |row: &Change| match row.target {
            Target::Prefix(prefix) => layers.0.iter().any(|it| it.longest_prefix(prefix).is_some()),
            _ => !covered(row).contains(&false),
        };
        prop_assert_eq!(layers.count_hidden(&rows), rows.changes().filter(is_hidden).count() as u64);
        for row in rows.changes().filter(|row| row.target.kind() != TargetKind::Prefixes) {
            prop_assert_eq!(layers.first_row_in(row.target).is_some(), covered(&row).contains(&true));
        }
    }

    #[test]
    fn every_number_that_gets_another_route_is_counted(
        layers in vec(database(), 4),
        new_order in Just(vec![0, 1, 2, 3]).prop_shuffle(),
        kept in 0..=4_usize,
    ) {
        let new_order = &new_order[..kept];
        let reordered = Vec::from_iter(new_order.iter().map(|position| &layers[*position]));
        let rows = all_numbers().map(|it| [Layers(&layers).find(it), Layers(&reordered).find(it)]);
        let changed = rows.filter(|[old, new]| old.map(|it| it.record) != new.map(|it| it.record));
        let is_prefix = |row: &Hit| row.target.kind() == TargetKind::Prefixes;
        let (by_prefixes, others): (Vec<_>, _) = changed.partition(|rows| rows.iter().flatten().all(is_prefix));
        let rerouted = Layers(&layers).rerouted_by(new_order);
        prop_assert_eq!(rerouted.numbers, others.len() as u64);
        prop_assert!(by_prefixes.is_empty() || rerouted.prefixes > 0);
        prop_assert_eq!(rerouted.example.is_some(), rerouted.numbers + rerouted.prefixes > 0);
    }
}
