//! Runs a script: checks it against the current tables, and commits the rows that it changes.

use enumd_config::commands::{Output, Rejection, Script, ScriptRun};
use enumd_config::tables::Role;
use enumd_config::text;
use enumd_replication::{Refusal, Replica, State, Unavailable};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

use super::{Caller, ProvisionError, Result};
use crate::health::Health;

/// A script is checked again each time that one through another card gets in ahead of it.
const ATTEMPTS: usize = 200;
/// A dry run counts the rest.
const REJECTIONS_LISTED: usize = 1000;
/// The journal keeps this much of a script.
const DESCRIPTION_BYTES: usize = 2000;

#[derive(derive_new::new)]
pub(crate) struct Scripts {
    replica: &'static Replica,
    health: Health,
    /// Scripts through one card take turns, so that they seldom find each other's changes in the way.
    #[new(default)]
    turn: Mutex<()>,
}

pub(crate) struct CompletedScript {
    pub level: u64,
    /// Commands that changed tables, or in a dry run would have.
    pub changes: u64,
    pub dry_run: bool,
    /// What it prints, with the reports that are still to be made.
    pub outputs: Vec<Output>,
    /// How it stops all calls, if it does.
    pub outages: Vec<&'static str>,
}

impl CompletedScript {
    fn new(script: &Script, before: &State, ScriptRun { tables, outputs }: ScriptRun) -> Self {
        let (changes, outages) =
            (script.writes().count() as u64, before.tables().outages_by(&tables));
        Self { level: before.level(), changes, dry_run: false, outputs, outages }
    }
}

impl Scripts {
    pub(crate) async fn run(
        &self,
        caller: &Caller,
        script: &[u8],
        dry_run: bool,
    ) -> Result<CompletedScript> {
        let text = block_in_place(|| text::decode(script));
        match self.run_text(caller, &text, dry_run).await {
            Err(ProvisionError::Rejected(first)) if dry_run => {
                Err(self.all_rejections(&text, first).await)
            }
            result => result,
        }
    }

    async fn all_rejections(&self, text: &str, first: Rejection) -> ProvisionError {
        let (state, liveness) = (self.replica.state(), self.health.latest().await.liveness());
        let Some(state) = state else { return first.into() };
        let (mut listed, more) = block_in_place(|| {
            let mut all = Script::rejections(text, state.tables(), &liveness);
            (Vec::from_iter(all.by_ref().take(REJECTIONS_LISTED)), all.count())
        });
        // A script may also be refused as a whole, for its size.
        listed.extend(listed.is_empty().then_some(first));
        ProvisionError::SeveralRejected { listed, more }
    }

    async fn run_text(
        &self,
        caller: &Caller,
        text: &str,
        dry_run: bool,
    ) -> Result<CompletedScript> {
        let script = block_in_place(|| Script::parse(text))?;
        if !dry_run && script.writes().next().is_some() {
            return self.commit(caller, &script).await;
        }
        let state = self.replica.state().ok_or(Unavailable::Loading)?;
        let run = self.check(&script, &state).await?;
        let needed = state.edit_to(&run.tables, String::new()).format();
        if needed > state.format() {
            return Err(Refusal::NeedsFormat(needed).into());
        }
        Ok(CompletedScript { dry_run, ..CompletedScript::new(&script, &state, run) })
    }

    async fn check(&self, script: &Script, state: &State) -> Result<ScriptRun> {
        let liveness = self.health.fresh().await.liveness();
        Ok(block_in_place(|| script.run(state.tables(), &liveness))?)
    }

    async fn commit(&self, caller: &Caller, script: &Script) -> Result<CompletedScript> {
        caller.credential.needs(Role::Admin)?;
        // With no majority, waiting scripts fail together here and not one after another.
        self.replica.writes.read().await?;
        let _turn = self.turn.lock().await;
        for _ in 0..ATTEMPTS {
            let state = self.replica.writes.read().await?;
            if let Some(repeated) = state.outcome(caller.request_id) {
                let run = ScriptRun { tables: state.tables().clone(), outputs: Vec::new() };
                return Ok(CompletedScript {
                    level: repeated?.level,
                    ..CompletedScript::new(script, &state, run)
                });
            }
            let run = self.check(script, &state).await?;
            match caller.commit(self.replica, state.edit_to(&run.tables, describe(script))).await {
                Err(ProvisionError::Refused(Refusal::Stale)) => {}
                result => {
                    // The caller hears of success only once this card's listeners follow the change.
                    self.health.latest().await;
                    return Ok(CompletedScript {
                        level: result?.level,
                        ..CompletedScript::new(script, &state, run)
                    });
                }
            }
        }
        Err(Refusal::Stale.into())
    }
}

fn describe(script: &Script) -> String {
    let (mut commands, mut described, mut room) = (script.writes(), Vec::new(), DESCRIPTION_BYTES);
    while room > 0
        && let Some(command) = commands.next()
    {
        let command = command.to_string().replace(char::is_control, "");
        let command: String = command.chars().take(DESCRIPTION_BYTES).collect();
        room = room.saturating_sub(command.len());
        described.push(command);
    }
    described.extend(
        Some(commands.count()).filter(|more| *more > 0).map(|more| format!("and {more} more")),
    );
    described.join("; ")
}
