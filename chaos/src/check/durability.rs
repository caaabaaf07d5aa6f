//! Checks that acknowledged changes survive the faults: promise 2 of docs/chaos.md.

use std::collections::{BTreeMap, HashMap};

use super::versions::VersionIndex;
use super::{Violation, describe_route};
use crate::history::{Action, History, Time, loc, since};

/// In the final audit, each card must give each number a route at least as new as the newest that
/// was acknowledged or served. An answer counts because it too claims that its write is committed.
pub(super) fn nothing_is_lost(history: &History) -> Vec<Violation> {
    let Some(audit) = history.first_time_of(&Action::Audit) else {
        return Vec::new();
    };
    let versions = VersionIndex::of(history);
    let answered = history.queries.iter().filter_map(|query| versions.trace(query)?.source);
    let acknowledged = versions.all.iter().copied().filter(|version| version.write.is_done());
    let mut newest = BTreeMap::new();
    for version in acknowledged.chain(answered) {
        for &number in &version.write.numbers {
            let known = newest.entry(number).or_insert(version);
            if version.earliest > known.earliest {
                *known = version;
            }
        }
    }
    let audited: HashMap<_, _> = since(&history.queries, audit)
        .filter_map(|query| Some(((query.card?, query.number), versions.trace(query)?)))
        .collect();
    let mut violations = Vec::new();
    for (number, version) in newest {
        let write = &version.write.what;
        for card in 1..=history.cards {
            let fault = match audited.get(&(card, number)) {
                Some(levels) if levels.written_by >= version.earliest => continue,
                Some(_) => "has lost",
                None => "gave no valid answer in the audit for",
            };
            let how = if write.is_done() { "acknowledged" } else { "served" };
            let text = format!(
                "card {} {fault} {number}, {how} with {}",
                loc(card),
                describe_route(write.route)
            );
            violations.push(Violation::new(version.write.end, text));
        }
    }
    violations
}

/// A card that cannot reach a majority completes no write and no linearizable read.
pub(super) fn minorities_refuse(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    for (index, (from, action)) in history.actions.iter().enumerate() {
        let Action::Minority(cards) = action else { continue };
        let healed = history.actions[index..].iter().find(|(_, action)| *action == Action::Heal);
        let until = healed.map_or(Time::MAX, |(at, _)| *at);
        let writes = since(&history.writes, *from).filter(|write| write.is_done());
        let writes = writes.map(|write| (write.end, write.card, "write"));
        let reads = since(&history.reads, *from).map(|read| (read.end, read.card, "read"));
        // Cards whose disks are full can still reach each other, and a read needs no more.
        let earlier = history.actions[..index].iter().rev();
        let mut faults = earlier.take_while(|(_, action)| *action != Action::Settled);
        let may_read = faults.any(|(_, action)| matches!(action, Action::FillDisk(_)));
        let reads = reads.filter(|_| !may_read);
        for (end, card, kind) in writes.chain(reads) {
            if end < until && cards.contains(&card) {
                let text = format!("card {} completed a {kind} without a majority", loc(card));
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
    use crate::history::Action::{Audit, FillDisk, Heal, Minority};
    use crate::history::{Route, WriteOutcome};

    fn audit(run: &mut HistoryBuilder, routes: [Route; 3]) -> &mut HistoryBuilder {
        run.act(Audit);
        (1..).zip(routes).fold(run, |run, (card, route)| run.answer(card, 5, route))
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
            let mut run = HistoryBuilder::new();
            run.write(&[5], Some(9), WriteOutcome::Unknown(None));
            run
        };
        audit(&mut timed_out(), [None; 3]).passes(nothing_is_lost);
        audit(&mut timed_out(), [Some(9); 3]).passes(nothing_is_lost);
        audit(timed_out().answer(1, 5, Some(9)), [None; 3]).fails(nothing_is_lost, "served");
    }

    #[test]
    fn a_number_that_was_not_read_back_fails() {
        HistoryBuilder::new().port(&[5], 1).act(Audit).fails(nothing_is_lost, "no valid answer");
    }

    #[test]
    fn cards_with_full_disks_may_read_but_not_acknowledge() {
        let mut run = HistoryBuilder::new();
        run.act(FillDisk(1)).act(Minority(vec![1])).read(5, None).passes(minorities_refuse);
        run.port(&[5], 1).fails(minorities_refuse, "a write");
    }

    #[test]
    fn a_minority_that_acknowledges_or_reads_fails() {
        let mut run = HistoryBuilder::new();
        run.act(Minority(vec![1])).write(&[5], Some(9), WriteOutcome::Unknown(None));
        run.act(Heal).port(&[5], 1).act(Minority(vec![2])).port(&[5], 2);
        run.passes(minorities_refuse).act(Minority(vec![1]));
        run.port(&[5], 3).fails(minorities_refuse, "a write");
        run.read(5, Some(3)).fails(minorities_refuse, "a read");
    }
}
