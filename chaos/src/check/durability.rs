//! What must outlast the faults: promise 2.

use std::collections::{BTreeMap, HashMap};

use super::versions::Versions;
use super::{Violation, show};
use crate::history::{Act, History, Time, loc, since};

/// In the audit each card gives each number a route at least as new as the newest that was
/// acknowledged, or that any card ever answered with: an answer, too, claims to be committed.
pub(super) fn nothing_is_lost(history: &History) -> Vec<Violation> {
    let Some(&(audit, _)) = history.acts.iter().find(|(_, act)| *act == Act::Audit) else {
        return Vec::new();
    };
    let versions = Versions::of(history);
    let answered = history.queries.iter().filter_map(|query| versions.date(query)?.source);
    let acknowledged = versions.all.iter().copied().filter(|version| version.write.what.is_done());
    let mut newest = BTreeMap::new();
    for version in acknowledged.chain(answered) {
        for &number in &version.write.what.numbers {
            let known = newest.entry(number).or_insert(version);
            if version.earliest > known.earliest {
                *known = version;
            }
        }
    }
    let found: HashMap<_, _> = since(&history.queries, audit)
        .filter_map(|query| Some(((query.what.card?, query.what.number), versions.date(query)?)))
        .collect();
    let mut violations = Vec::new();
    for (number, version) in newest {
        let write = &version.write.what;
        for card in 1..=history.cards {
            let fault = match found.get(&(card, number)) {
                Some(dating) if dating.written_by >= version.earliest => continue,
                Some(_) => "has lost",
                None => "gave no valid answer in the audit for",
            };
            let how = if write.is_done() { "acknowledged" } else { "served" };
            let text = format!(
                "card {card} {fault} {number}, {how} with {}",
                show(write.route),
                card = loc(card)
            );
            violations.push(Violation::new(version.write.end, text));
        }
    }
    violations
}

/// A card that is kept from a majority completes no write and no linearizable read.
pub(super) fn minorities_refuse(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    for (place, (from, act)) in history.acts.iter().enumerate() {
        let Act::Minority(cards) = act else { continue };
        let healed = history.acts[place..].iter().find(|(_, act)| *act == Act::Heal);
        let until = healed.map_or(Time::MAX, |(at, _)| *at);
        let writes = since(&history.writes, *from).filter(|write| write.what.is_done());
        let writes = writes.map(|write| (write.end, write.what.card, "write"));
        let reads = since(&history.reads, *from).map(|read| (read.end, read.what.card, "read"));
        // Cards whose disks are full can still reach each other, and a read needs no more.
        let mut faults =
            history.acts[..place].iter().rev().take_while(|(_, act)| *act != Act::Calm);
        let may_read = faults.any(|(_, act)| matches!(act, Act::FillDisk(_)));
        let reads = reads.filter(|_| !may_read);
        for (end, card, kind) in writes.chain(reads) {
            if end < until && cards.contains(&card) {
                let text =
                    format!("card {card} completed a {kind} without a majority", card = loc(card));
                violations.push(Violation::new(end, text));
            }
        }
    }
    violations
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::{Route, WriteOutcome};

    fn audit(story: &mut HistoryBuilder, routes: [Route; 3]) -> &mut HistoryBuilder {
        story.act(Act::Audit);
        (1..).zip(routes).fold(story, |story, (card, route)| story.answer(card, 5, route))
    }

    #[test]
    fn an_acknowledged_port_that_one_card_lacks_fails() {
        audit(HistoryBuilder::new().port(&[5], 1).port(&[5], 2), [Some(2); 3])
            .passes(nothing_is_lost);
        audit(HistoryBuilder::new().port(&[5], 1).port(&[5], 2), [Some(2), Some(1), Some(2)])
            .fails(nothing_is_lost, "card 1102 has lost 5");
    }

    #[test]
    fn a_port_that_timed_out_may_be_there_or_not_until_it_has_been_served() {
        let timed_out = || {
            let mut story = HistoryBuilder::new();
            story.write(&[5], Some(9), WriteOutcome::Unknown(None));
            story
        };
        audit(&mut timed_out(), [None; 3]).passes(nothing_is_lost);
        audit(&mut timed_out(), [Some(9); 3]).passes(nothing_is_lost);
        audit(timed_out().answer(1, 5, Some(9)), [None; 3]).fails(nothing_is_lost, "served");
    }

    #[test]
    fn a_number_that_was_not_read_back_fails() {
        HistoryBuilder::new()
            .port(&[5], 1)
            .act(Act::Audit)
            .fails(nothing_is_lost, "no valid answer");
    }

    #[test]
    fn cards_with_full_disks_may_read_but_not_acknowledge() {
        let mut story = HistoryBuilder::new();
        story
            .act(Act::FillDisk(1))
            .act(Act::Minority(vec![1]))
            .read(5, None)
            .passes(minorities_refuse);
        story.port(&[5], 1).fails(minorities_refuse, "a write");
    }

    #[test]
    fn a_minority_that_acknowledges_or_reads_fails() {
        let mut story = HistoryBuilder::new();
        story.act(Act::Minority(vec![1])).write(&[5], Some(9), WriteOutcome::Unknown(None));
        story.act(Act::Heal).port(&[5], 1).act(Act::Minority(vec![2])).port(&[5], 2);
        story.passes(minorities_refuse).act(Act::Minority(vec![1]));
        story.port(&[5], 3).fails(minorities_refuse, "a write");
        story.read(5, Some(3)).fails(minorities_refuse, "a read");
    }
}
