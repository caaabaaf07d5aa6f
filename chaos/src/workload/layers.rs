//! Two layers that both have the same numbers, and take turns to come first.
//!
//! Each round ports the numbers in the hidden layer, and then changes the ranks. Only that second step
//! is recorded as a write, so a card that shows the route before it, or for some of the numbers
//! only, fails the checks. Both layers also have to outlast every replacement of `main`.

use super::changes::{batch, post_once};
use super::{WorkloadState, numbers};
use crate::Api;
use crate::history::{Write, WriteOutcome};

pub(crate) const ENTER_LAYERS: &str =
    "ent-enum-layer:layer=even:rank=1\nent-enum-layer:layer=odd:rank=2";

pub(super) fn run_round(shared: &WorkloadState, apis: &[Api], round: u64) {
    let [next, last] = if round.is_multiple_of(2) { ["even", "odd"] } else { ["odd", "even"] };
    let numbers = numbers::layered();
    let rn = shared.unique_route();
    let mut start = shared.recorder.now();
    let ports = format!("ports?layer={next}");
    let (mut card, mut outcome) = post_once(shared, apis, &ports, rn, &batch(&numbers, rn));
    // In the first round the layer comes first already.
    if round > 0 && matches!(outcome, WriteOutcome::Done(_)) {
        let ranks = [(last, 3), (next, 1), (last, 2)];
        let script =
            ranks.map(|(layer, rank)| format!("chg-enum-layer:layer={layer}:rank={rank}\n"));
        start = shared.recorder.now();
        (card, outcome) = post_once(shared, apis, "commands", rn, &script.concat());
    }
    let write = Write { card, numbers, route: Some(rn), outcome };
    shared.recorder.add(|history| &mut history.writes, start, write);
}
