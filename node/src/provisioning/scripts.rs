//! Runs a script: checks it against the current tables, and commits the rows that it changes.

use enumd_config::commands::{Output, Rejection, Script, ScriptRun};
use enumd_config::tables::Role;
use enumd_config::{Code, Finding, Time, text};
use enumd_replication::{Refusal, Replica, State, Unavailable};
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};
use tokio::task::block_in_place;

use super::{Caller, MAX_ATTEMPTS, ProvisionError, Result, layers};
use crate::health::Health;

/// A dry run lists this many rejected commands, and counts the rest.
const MAX_REJECTIONS_LISTED: usize = 1000;
/// The journal keeps this much of a script.
const MAX_DESCRIPTION_BYTES: usize = 2000;

/// A short script can print 64 MiB of the tables, so those that print any take turns.
static LISTINGS: Semaphore = Semaphore::const_new(1);

#[derive(derive_new::new)]
pub(crate) struct Scripts {
    replica: &'static Replica,
    health: Health,
    /// Scripts through one card run one at a time, so that they seldom have to be checked again.
    #[new(default)]
    commit_lock: Mutex<()>,
}

pub(crate) struct CompletedScript {
    pub level: u64,
    /// Commands that changed tables, or in a dry run would have.
    pub changes: u64,
    pub dry_run: bool,
    /// What it prints. Reports among these are still to be rendered.
    pub outputs: Vec<Output>,
    /// Such as that it stops all calls, or erases history.
    pub warnings: Vec<Finding>,
    /// To be held for as long as `outputs`, or what is made of them.
    pub turn: Option<SemaphorePermit<'static>>,
}

impl CompletedScript {
    fn new(script: &Script, before: &State, ScriptRun { tables, mut outputs }: ScriptRun) -> Self {
        let changes = script.writes().count() as u64;
        let outages = before.tables().outages_by(&tables).into_iter();
        let outages =
            outages.map(|outage| Code::CallsStop.with(format!("all calls stop: {outage}")));
        let history_cut = before.history_cut_by(&tables, enumd_sys::now_ms()).map(|since_ms| {
            Code::HistoryLost.with(format!(
                "the history up to {} is erased, so those changes can no longer be listed or undone",
                Time::from_ms(since_ms)
            ))
        });
        let reordering = block_in_place(|| layers::reordering(before, &tables));
        if reordering.is_harmless {
            outputs.push(Output::Text("No number gets another route.\n".into()));
        }
        let warnings = outages.chain(history_cut).chain(reordering.warnings).collect();
        Self { level: before.level(), changes, dry_run: false, outputs, warnings, turn: None }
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

    /// Lists every rejected command for a dry run, where a real run stops at the first.
    async fn all_rejections(&self, text: &str, first: Rejection) -> ProvisionError {
        let state = self.replica.state();
        let liveness = self.health.latest().await.liveness();
        let Some(state) = state else { return first.into() };
        let _turn = LISTINGS.acquire().await;
        let (mut listed, more) = block_in_place(|| {
            let mut all = Script::rejections(text, state.tables(), &liveness);
            let listed = Vec::from_iter(all.by_ref().take(MAX_REJECTIONS_LISTED));
            (listed, all.count())
        });
        // A script may also be refused as a whole, for its size.
        if listed.is_empty() {
            listed.push(first);
        }
        ProvisionError::SeveralRejected { listed, more }
    }

    async fn run_text(
        &self,
        caller: &Caller,
        text: &str,
        dry_run: bool,
    ) -> Result<CompletedScript> {
        let script = block_in_place(|| Script::parse(text))?;
        let turn = if script.lists_tables() { LISTINGS.acquire().await.ok() } else { None };
        if !dry_run && script.writes().next().is_some() {
            let caller = caller.asking_for(self.replica, || script.meaning().into_bytes());
            let mut completed = self.commit(&caller, &script).await?;
            completed.warnings.extend(caller.reused_key(&self.replica.state().unwrap_or_default()));
            return Ok(CompletedScript { turn, ..completed });
        }
        let state = self.replica.state().ok_or(Unavailable::Loading)?;
        let run = self.check(&script, &state).await?;
        let needed = state.edit_to(&run.tables, String::new()).first_format();
        if needed > state.format() {
            return Err(Refusal::NeedsFormat(needed).into());
        }
        Ok(CompletedScript { dry_run, turn, ..CompletedScript::new(&script, &state, run) })
    }

    async fn check(&self, script: &Script, state: &State) -> Result<ScriptRun> {
        let liveness = self.health.fresh().await.liveness();
        Ok(block_in_place(|| script.run(state.tables(), &liveness))?)
    }

    async fn commit(&self, caller: &Caller, script: &Script) -> Result<CompletedScript> {
        caller.credential.require_role(Role::Admin)?;
        // Look for a majority before queueing, so that without one the scripts all fail at once.
        self.replica.writes.read().await?;
        let _lock = self.commit_lock.lock().await;
        for _ in 0..MAX_ATTEMPTS {
            let state = self.replica.writes.read().await?;
            if let Some(repeated) = state.outcome(caller.request_id) {
                let run = ScriptRun { tables: state.tables().clone(), outputs: Vec::new() };
                return Ok(CompletedScript {
                    level: repeated?.level,
                    ..CompletedScript::new(script, &state, run)
                });
            }
            let run = self.check(script, &state).await?;
            match caller
                .commit(self.replica, state.edit_to(&run.tables, journal_description(script)))
                .await
            {
                Err(ProvisionError::Refused(Refusal::Stale)) => {}
                result => {
                    // Waits until the monitor has opened and closed this card's listeners for the
                    // change.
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

fn journal_description(script: &Script) -> String {
    let mut commands = script.writes();
    let mut described = Vec::new();
    let mut room = MAX_DESCRIPTION_BYTES;
    while room > 0
        && let Some(command) = commands.next()
    {
        let command = command.to_string().replace(char::is_control, "");
        let command: String = command.chars().take(MAX_DESCRIPTION_BYTES).collect();
        room = room.saturating_sub(command.len());
        described.push(command);
    }
    let more = commands.count();
    if more > 0 {
        described.push(format!("and {more} more"));
    }
    described.join("; ")
}
