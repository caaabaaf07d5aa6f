//! What each operation does to the state. One that is refused changes nothing, but may end a load.

use enumd_config::Time;
use enumd_numbers::{
    Cause, Change, Conditional, Database, DueTransaction, HistoryTransaction, MAX_PENDING, Moment,
    Origin, Record, Schedule, Staged, Summary, Timed, Work,
};

use super::State;
use super::journal::JournalSection;
use crate::format::{
    Cancellation, FeedStep, Finish, JournalEntry, Load, Operation, Proposal, Refusal, StoredRow,
    rows,
};

/// A scheduled file may be as large as the database.
const MAX_SCHEDULED_FILES: usize = 64;
/// A file every ten minutes for over a year.
const MAX_FILE_DATES: usize = 1 << 16;
/// One entry fires at most this many transactions, so that the first are served while the rest wait.
const FIRED_AT_ONCE: usize = 1000;

/// A transaction on the numbers, as the journal and the history will have it.
struct TransactionInfo {
    at_ms: u64,
    origin: Origin,
    cause: Option<Cause>,
    section: JournalSection,
    description: String,
    /// Set if the transaction merges a load, which spares the history a comparison of all rows.
    merged: Option<Staged>,
}

impl TransactionInfo {
    fn of(proposal: &Proposal, source: &str, section: JournalSection, description: String) -> Self {
        let origin = Origin::new(&proposal.author, source);
        Self { at_ms: proposal.at_ms, origin, cause: None, section, description, merged: None }
    }
}

impl State {
    pub(super) fn execute(&mut self, proposal: &Proposal) -> Result<Summary, Refusal> {
        match &proposal.operation {
            Operation::Edit { tables_version, edits, description } => {
                self.edit(proposal.at_ms, *tables_version, edits)?;
                self.finish_transaction(
                    proposal,
                    JournalSection::TablesAndLoads,
                    description.clone(),
                );
            }
            Operation::Port { changes, feed } => {
                let source = feed.as_ref().map_or(source_of(changes), |step| &step.file);
                return self.port(proposal, changes, feed.as_ref(), source);
            }
            Operation::Delete(target) => {
                let deletion = Change { target: *target, record: None };
                if self.numbers.clone().apply(&deletion)
                    == (Summary { unchanged: 1, ..Summary::default() })
                {
                    return Err(Refusal::NotFound(*target));
                }
                return self.port(proposal, &[deletion], None, source_of(&[deletion]));
            }
            Operation::BeginLoad { description } => match &self.load {
                Some(load) => return Err(Refusal::Busy(load.description.clone())),
                None => self.load = Some(Load::new(proposal.id, description.clone())),
            },
            Operation::Chunk { load, sequence, chunk } => {
                self.open_load(*load)?.stage(*sequence, chunk).inspect_err(|_| self.load = None)?;
            }
            Operation::StageTimed { load, first, rows } => {
                self.open_load(*load)?
                    .stage_timed(*first, rows)
                    .inspect_err(|_| self.load = None)?;
            }
            Operation::KeepLoad(load) => self.open_load(*load)?.keep_alives += 1,
            Operation::FinishLoad(finish) => return self.finish_load(proposal, finish, 0, None),
            Operation::FinishTimed { finish, timed, at_ms } => {
                return self.finish_load(proposal, finish, *timed, *at_ms);
            }
            Operation::AbandonLoad(id) => drop(self.load.take_if(|load| load.id == *id)),
            Operation::RaiseFormat(format) if *format > self.format => {
                self.format = *format;
                self.finish_transaction(
                    proposal,
                    JournalSection::TablesAndLoads,
                    format!("upgrade to format {format}"),
                );
            }
            Operation::RaiseFormat(_) => {}
            Operation::Schedule { at_ms, changes } => {
                self.schedule_ports(proposal, *at_ms, changes)?
            }
            Operation::Cancel(cancellation) => return self.cancel(proposal, *cancellation),
            Operation::Fire { until_ms } => self.fire(proposal.at_ms, *until_ms),
            Operation::Undo(level) => return self.undo(proposal, *level),
            Operation::PortIf { changes, source } => {
                if !Conditional::all_hold(changes, &self.numbers) {
                    return Err(Refusal::Stale);
                }
                let changes = Vec::from_iter(changes.iter().map(|conditional| conditional.change));
                return self.port(proposal, &changes, None, source);
            }
            Operation::FeedReport(report) => self.record_feed_report(report, proposal.at_ms)?,
            Operation::DateFile { level, latest_ms } => {
                self.file_dates.insert(*level, *latest_ms);
                if self.file_dates.len() > MAX_FILE_DATES {
                    self.file_dates = self.file_dates.without_min().1;
                }
            }
            Operation::RetireFeed(feed) => {
                self.watches.remove(feed).ok_or_else(|| Refusal::NoSuchFeed(feed.clone()))?;
                self.finish_transaction(
                    proposal,
                    JournalSection::TablesAndLoads,
                    format!("retire feed {feed}"),
                );
            }
        }
        Ok(Summary::default())
    }

    fn edit(
        &mut self,
        at_ms: u64,
        tables_version: u64,
        edits: &[StoredRow],
    ) -> Result<(), Refusal> {
        if tables_version != self.tables_version {
            return Err(Refusal::Stale);
        }
        let old = self.tables.service_tables();
        self.tables_version += 1;
        edits.iter().for_each(|row| row.clone().apply_to(&mut self.tables));
        let new = self.tables.service_tables();
        let added = rows::digest_of_edits(old.edits_to(&new));
        let removed = rows::digest_of_edits(new.edits_to(&old));
        self.tables_digest = self.tables_digest.wrapping_add(added).wrapping_sub(removed);
        if let Some(past) = &mut self.past {
            past.record_edit(Moment { level: self.level + 1, at_ms }, &old, &new);
        }
        Ok(())
    }

    fn port(
        &mut self,
        proposal: &Proposal,
        changes: &[Change],
        feed: Option<&FeedStep>,
        source: &str,
    ) -> Result<Summary, Refusal> {
        if let Some(step) = feed {
            self.feeds = step.advance(&self.feeds)?;
        }
        self.note_file(feed, proposal.at_ms);
        let work = Work::Ports(changes.to_vec());
        self.schedule.drop_outdated_expiries(&work, self.level + 1);
        let (numbers, summary) = self.apply_work(&work);
        let description = match (changes, feed) {
            (_, Some(step)) => format!("follow {}: {}", step.file, describe_summary(summary)),
            ([], None) => format!("{source}: nothing that is stored"),
            ([change], None) => describe_change(change),
            (_, None) => {
                format!("batch: {} ({})", describe_summary(summary), describe_changes(changes))
            }
        };
        self.change_numbers(
            numbers,
            summary,
            TransactionInfo::of(proposal, source, JournalSection::Ports, description),
        );
        Ok(summary)
    }

    /// Returns the numbers after `work`. An open load notes the changes, so that it will not overwrite them.
    fn apply_work(&mut self, work: &Work) -> (Database, Summary) {
        self.load = self.load.take().and_then(|load| load.with_overlay_of(work));
        work.apply(&self.numbers)
    }

    fn open_load(&mut self, id: u128) -> Result<&mut Load, Refusal> {
        self.load.as_mut().filter(|load| load.id == id).ok_or(Refusal::NoLoad)
    }

    /// A load for a later time must pass the guard now, and the summary says what it would do now.
    fn finish_load(
        &mut self,
        proposal: &Proposal,
        finish: &Finish,
        timed: u64,
        at_ms: Option<u64>,
    ) -> Result<Summary, Refusal> {
        let load = self.load.take_if(|load| load.id == finish.load).ok_or(Refusal::NoLoad)?;
        let feeds = finish.feed.as_ref().map(|step| step.advance(&self.feeds)).transpose()?;
        let feeds = feeds.unwrap_or_else(|| self.feeds.clone());
        let (numbers, summary) = load.finish(finish, timed, &self.numbers)?;
        let schedule = self.schedule_after(proposal, &load, finish.replace, at_ms)?;
        if finish.dry_run {
            return Ok(summary);
        }
        self.feeds = feeds;
        self.schedule = schedule;
        self.note_file(finish.feed.as_ref(), proposal.at_ms);
        let verb = if finish.replace { "replace from" } else { "import" };
        let file = &load.description;
        let later = if timed > 0 { format!(", {timed} scheduled") } else { String::new() };
        if let Some(at_ms) = at_ms {
            let description =
                format!("schedule for {}: {verb} {file}{later}", Time::from_ms(at_ms));
            self.finish_transaction(proposal, JournalSection::TablesAndLoads, description);
        } else {
            let description = format!("{verb} {file}: {}{later}", describe_summary(summary));
            let info =
                TransactionInfo::of(proposal, file, JournalSection::TablesAndLoads, description);
            let merged = (!finish.replace && load.overlay.is_empty()).then(|| load.staged.clone());
            self.change_numbers(numbers, summary, TransactionInfo { merged, ..info });
        }
        Ok(summary)
    }

    fn schedule_after(
        &self,
        proposal: &Proposal,
        load: &Load,
        replace: bool,
        at_ms: Option<u64>,
    ) -> Result<Schedule, Refusal> {
        let mut schedule = self.schedule.clone();
        let level = self.level + 1;
        let origin = Origin::new(&proposal.author, &load.description);
        match at_ms {
            Some(_) if schedule.files() == MAX_SCHEDULED_FILES => {
                return Err(Refusal::TooManyScheduledFiles(MAX_SCHEDULED_FILES));
            }
            Some(at_ms) => {
                schedule.add_file(at_ms, level, origin.clone(), load.staged.clone(), replace)
            }
            None => schedule.drop_outdated_expiries(&Work::Merge(load.staged.clone()), level),
        }
        let rows = load.timed.iter().copied().filter(|&row| schedule.reconcile(row));
        let rows = Vec::from_iter(rows);
        check_room(&schedule, rows.len())?;
        schedule.add_rows(level, origin, rows.into_iter());
        Ok(schedule)
    }

    fn schedule_ports(
        &mut self,
        proposal: &Proposal,
        at_ms: u64,
        changes: &[Change],
    ) -> Result<(), Refusal> {
        check_room(&self.schedule, changes.len())?;
        let rows = changes.iter().map(|&change| Timed::new(at_ms, change));
        self.schedule.add_rows(
            self.level + 1,
            Origin::new(&proposal.author, source_of(changes)),
            rows,
        );
        let description =
            format!("schedule for {}: {}", Time::from_ms(at_ms), describe_changes(changes));
        self.finish_transaction(proposal, JournalSection::Ports, description);
        Ok(())
    }

    /// The summary counts the rows that were cancelled as deleted.
    fn cancel(
        &mut self,
        proposal: &Proposal,
        cancellation: Cancellation,
    ) -> Result<Summary, Refusal> {
        let nothing = Refusal::NothingPending(cancellation);
        let deleted = match cancellation {
            Cancellation::Level(level) => self.schedule.cancel_level(level).ok_or(nothing)?,
            Cancellation::Target(target) => match self.schedule.cancel_target(target) {
                0 => {
                    let other = self.schedule.affecting(target, 1).pop().ok_or(nothing)?;
                    return Err(Refusal::PendingWithOthers { target, level: other.ticket.level });
                }
                rows => rows,
            },
        };
        self.finish_transaction(
            proposal,
            JournalSection::Ports,
            format!("cancel {deleted} pending {cancellation}"),
        );
        Ok(Summary { deleted, ..Summary::default() })
    }

    fn fire(&mut self, now_ms: u64, until_ms: u64) {
        for _ in 0..FIRED_AT_ONCE {
            let Some(DueTransaction { ticket, origin, work }) =
                self.schedule.take_due(until_ms, &self.numbers)
            else {
                break;
            };
            let (numbers, summary) = self.apply_work(&work);
            let (section, what) = match &work {
                Work::Ports(changes) if !changes.is_empty() => {
                    (JournalSection::Ports, describe_changes(changes))
                }
                Work::Ports(_) => (
                    JournalSection::Ports,
                    format!("{}: nothing was left to expire", origin.source),
                ),
                _ => (
                    JournalSection::TablesAndLoads,
                    format!("{}: {}", origin.source, describe_summary(summary)),
                ),
            };
            let at_ms = now_ms.max(ticket.at_ms);
            let cause = Some(Cause::Scheduled(ticket.level));
            let description = format!("as level {} scheduled: {what}", ticket.level);
            let merged = if let Work::Merge(staged) = work { Some(staged) } else { None };
            let info = TransactionInfo { at_ms, origin, cause, section, description, merged };
            self.change_numbers(numbers, summary, info);
        }
        self.trim_past(until_ms);
    }

    fn undo(&mut self, proposal: &Proposal, level: u64) -> Result<Summary, Refusal> {
        let reversal = self.reversal(level, self.level)?;
        let (numbers, summary) = self.apply_work(&Work::Merge(reversal.changes.clone()));
        let description = format!(
            "undo level {level}: {}, {} spared",
            describe_summary(summary),
            reversal.spared
        );
        let info = TransactionInfo::of(
            proposal,
            &format!("numbers undo {level}"),
            JournalSection::TablesAndLoads,
            description,
        );
        let cause = Some(Cause::Undoes(level));
        let merged = Some(reversal.changes);
        self.change_numbers(numbers, summary, TransactionInfo { cause, merged, ..info });
        Ok(summary)
    }

    /// Every change to the numbers goes through here.
    fn change_numbers(&mut self, numbers: Database, summary: Summary, info: TransactionInfo) {
        let TransactionInfo { at_ms, origin, cause, section, description, merged } = info;
        let author = origin.author.to_string();
        let bounds = self.history_limits();
        if let Some(past) = &mut self.past {
            let transaction = HistoryTransaction {
                moment: Moment { level: self.level + 1, at_ms },
                origin,
                cause,
            };
            past.numbers.record(
                transaction,
                [&self.numbers, &numbers],
                merged.as_ref(),
                summary,
                bounds,
            );
        }
        self.numbers = numbers;
        self.raise_level(at_ms, author, section, description);
    }

    /// Ends a transaction that changes no number.
    fn finish_transaction(
        &mut self,
        proposal: &Proposal,
        section: JournalSection,
        description: String,
    ) {
        self.raise_level(proposal.at_ms, proposal.author.clone(), section, description);
    }

    fn raise_level(
        &mut self,
        at_ms: u64,
        author: String,
        section: JournalSection,
        description: String,
    ) {
        self.level += 1;
        self.changed_at_ms = at_ms;
        self.journal.push(section, JournalEntry { level: self.level, at_ms, author, description });
        self.ensure_history(at_ms);
        self.trim_past(at_ms);
    }

    fn trim_past(&mut self, now_ms: u64) {
        let bounds = self.history_limits();
        if let Some(past) = &mut self.past {
            past.trim(bounds, now_ms);
        }
    }
}

fn check_room(schedule: &Schedule, more: usize) -> Result<(), Refusal> {
    match schedule.rows() + more {
        ..=MAX_PENDING => Ok(()),
        too_many => Err(Refusal::TooManyPending(too_many as u64)),
    }
}

fn source_of(changes: &[Change]) -> &'static str {
    match changes {
        [Change { record: Some(_), .. }] => "numbers set",
        [_] => "numbers delete",
        _ => "batch",
    }
}

fn describe_summary(Summary { added, changed, deleted, .. }: Summary) -> String {
    format!("{added} added, {changed} changed, {deleted} deleted")
}

fn describe_changes(changes: &[Change]) -> String {
    const NAMED: usize = 5;
    let named: Vec<_> = changes.iter().take(NAMED).map(describe_change).collect();
    named.join("; ") + if changes.len() > NAMED { "; and more" } else { "" }
}

fn describe_change(Change { target, record }: &Change) -> String {
    match record {
        Some(Record { entity: Some(entity), .. }) => format!("set {target} {entity}"),
        Some(_) => format!("set {target}"),
        None => format!("delete {target}"),
    }
}
