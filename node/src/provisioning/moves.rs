//! Gives all rows of one routing number another.

use enumd_config::{Code, Finding, LayerName, Time};
use enumd_numbers::{Difference, Move, Summary};
use enumd_replication::{Layer, Operation, Receipt, Refusal, Replica, State};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

use super::outcome::history_loss;
use super::{Caller, Committed, ProvisionError, Result, checked_time, layers};

/// Finding the rows reads the whole layer, and they can take as much memory as it does.
static MOVING: Mutex<()> = Mutex::const_new(());

pub(crate) struct Moves(pub &'static Replica);

impl Moves {
    /// Also returns, in a dry run, the first rows that would change.
    pub(crate) async fn run(
        &self,
        caller: &Caller,
        name: &LayerName,
        moves: Move,
        at: Option<Time>,
        dry_run: bool,
    ) -> Result<(Committed, Vec<Difference>)> {
        let Move { from, to } = moves;
        if from == to {
            return Err(ProvisionError::Invalid(format!(
                "the rows would keep {from}; give another routing number to move them to"
            )));
        }
        let at_ms = at.map(|at| checked_time(self.0, at)).transpose()?;
        let operation = Operation::Move { from, to, at_ms }.in_layer(name);
        let caller = &caller.proposing(self.0, &operation);
        let _turn = MOVING.lock().await;
        let state = self.0.writes.read().await?;
        let layer = state.layer(name)?;
        if operation.first_format() > state.format() {
            return Err(Refusal::NeedsFormat(operation.first_format()).into());
        }
        let rows = block_in_place(|| moves.rows(&layer.numbers));
        let summary = Summary { changed: rows.rows(), ..Summary::default() };
        let mut warnings = block_in_place(|| rows_left(&state, layer, moves));
        let is_retry = !dry_run && state.outcome(caller.request_id).is_some();
        if rows.rows() == 0 && !is_retry {
            let text =
                format!("no row of the layer {name} has {from}; check its digits, and --layer");
            if at.is_none() {
                return Err(ProvisionError::NothingToMove(text, warnings));
            }
            warnings.push(Code::NoRow.with(text));
        }
        warnings.extend(block_in_place(|| layers::hidden_rows(&state, layer, &rows)));
        warnings.extend(selection_lost(&state, moves));
        warnings.extend(history_loss(&state, summary));
        let mut sample = Vec::new();
        let mut receipt = Receipt { level: state.level(), summary };
        if dry_run {
            sample = block_in_place(|| rows.impact(&layer.numbers, false).sample);
        } else {
            let made = caller.commit(self.0, operation).await?;
            receipt = if at.is_some() { Receipt { summary, ..made } } else { made };
        }
        let mut committed = Committed::new(self.0, caller, receipt, at);
        committed.warnings.extend(warnings);
        Ok((committed, sample))
    }
}

/// What will still have the old routing number after the move.
fn rows_left(state: &State, moved: &Layer, moves: Move) -> Vec<Finding> {
    let from = moves.from;
    let others = state.layers().iter().filter(|layer| layer.name != moved.name);
    let mut warnings = Vec::new();
    for Layer { name, numbers, .. } in others {
        if let rows @ 1.. = moves.rows(numbers).rows() {
            warnings.push(Code::RowsLeft.with(format!(
                "rows of the layer {name} that keep {from}: {rows}; to move those, give --layer {name}"
            )));
        }
    }
    if let rows @ 1.. = moved.schedule.rows_to_come_for(moves) {
        warnings.push(Code::StillPending.with(format!(
            "pending changes that give {from}, and still will if they come after the move: {rows}; \
             `enumd numbers pending` lists them"
        )));
    }
    warnings
}

fn selection_lost(state: &State, Move { from, to }: Move) -> Option<Finding> {
    let selections = &state.tables().entities;
    (selections.contains_key(&from.id) && !selections.contains_key(&to.id)).then(|| {
        Code::UnknownEntity.with(format!(
            "{from} has a selection and {to} has none, so the default profile answers for these rows; give it \
             profiles with ent-enum-profsel:entityid={}",
            to.id
        ))
    })
}
