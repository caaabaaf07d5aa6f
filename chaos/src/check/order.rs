//! Checks the order of files, ends and undos among other changes: promise 9 of docs/chaos.md.

use super::{Violation, describe_route};
use crate::history::{History, OverlapResult, loc};

pub(super) fn is_kept(history: &History) -> Vec<Violation> {
    let wrong = history.overlaps.iter().filter(|result| result.found != result.expected);
    let violations = wrong.map(|result| {
        let OverlapResult { card, overlap, number, expected, found } = result.what;
        let [expected, found] = [expected, found].map(describe_route);
        let text = format!(
            "card {} gave {number} {found}, and not {expected}, after {overlap}",
            loc(card)
        );
        Violation::new(result.end, text)
    });
    violations.collect()
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::{Overlap, Timed};

    #[test]
    fn a_port_that_a_file_has_overwritten_fails() {
        let run = |found| {
            let mut run = HistoryBuilder::new();
            let overlap = Overlap::PortDuringUpload;
            let what = OverlapResult { card: 2, overlap, number: 5, expected: Some(7), found };
            run.history.overlaps.push(Timed { start: 1, end: 2, what });
            run
        };
        run(Some(7)).passes(is_kept);
        run(Some(8)).fails(is_kept, "card 1102 gave 5 rn 8, and not rn 7, after a port during");
    }
}
