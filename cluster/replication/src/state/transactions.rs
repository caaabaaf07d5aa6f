//! What each operation does to the state. One that is refused changes nothing, but may end a load.

use enumd_config::Time;
use enumd_numbers::{
    Cause, Change, Conditional, Database, DueTransaction, HistoryTransaction, MAX_PENDING,
    MissedEnd, Moment, OrderedFile, Origin, PreparedLoad, Record, Restoration, Schedule, Shortcut,
    Summary, Timed, Work,
};

use super::journal::JournalSection;
use super::{Prepared, State};
use crate::format::{
    Cancellation, FeedStep, Finish, Format, JournalEntry, Load, Operation, Proposal, Refusal,
    StoredRow, rows,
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
}

/// The numbers after a transaction.
struct Outcome {
    numbers: Database,
    summary: Summary,
    shortcut: Option<Shortcut>,
}

impl Outcome {
    fn of(work: &Work, old: &Database, prepared: Option<&PreparedLoad>) -> Self {
        if let Some(prepared) = prepared.and_then(|prepared| prepared.updated(work, old)) {
            let (numbers, summary) = prepared.outcome();
            let shortcut = Some(Shortcut::Replaced(prepared.replaced().clone()));
            return Self { numbers, summary, shortcut };
        }
        let (numbers, summary) = work.apply(old);
        let shortcut = match work {
            Work::Merge(staged) => Some(Shortcut::Merged(staged.clone())),
            Work::Ports(_) | Work::Replace(_) => None,
        };
        Self { numbers, summary, shortcut }
    }
}

impl TransactionInfo {
    fn of(proposal: &Proposal, source: &str, section: JournalSection, description: String) -> Self {
        let origin = Origin::new(&proposal.author, source);
        Self { at_ms: proposal.at_ms, origin, cause: None, section, description }
    }
}

impl State {
    pub(super) fn execute(
        &mut self,
        proposal: &Proposal,
        prepared: &Prepared,
    ) -> Result<Summary, Refusal> {
        match &proposal.operation {
            Operation::Edit { tables_version, edits, description } => {
                self.edit(self.dated(proposal.at_ms), *tables_version, edits)?;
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
                None => self.load = Some(Load::open(proposal, description.clone(), self)),
            },
            Operation::Chunk { load, sequence, chunk } => {
                self.open_load(*load)?
                    .advance(proposal.at_ms)
                    .stage(*sequence, chunk)
                    .inspect_err(|_| self.load = None)?;
            }
            Operation::StageTimed { load, first, rows } => {
                self.open_load(*load)?
                    .advance(proposal.at_ms)
                    .stage_timed(*first, rows)
                    .inspect_err(|_| self.load = None)?;
            }
            Operation::KeepLoad(load) => self.open_load(*load)?.keep(proposal.at_ms),
            Operation::AdvanceLoad(load) => _ = self.open_load(*load)?.advance(proposal.at_ms),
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
            Operation::Fire { until_ms } => self.fire(proposal.at_ms, *until_ms, prepared),
            Operation::Undo(level) => return self.undo(proposal, *level, prepared),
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
        self.tables_digest = rows::digest_after(self.tables_digest, &old, &new);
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
            self.feeds = self.feeds_after(step)?;
        }
        self.note_file(feed, proposal.at_ms);
        let work = Work::Ports(changes.to_vec());
        let missed_ends =
            self.schedule.drop_outdated_expiries(&work, self.level + 1, &self.numbers);
        self.note_missed_ends(proposal.at_ms, missed_ends);
        self.note_later_change(proposal.at_ms, &work, &work);
        let outcome = Outcome::of(&work, &self.numbers, None);
        let summary = outcome.summary;
        let description = match (changes, feed) {
            (_, Some(step)) => format!("follow {}: {}", step.file, describe_summary(summary)),
            ([], None) => format!("{source}: nothing that is stored"),
            ([change], None) => describe_change(change),
            (_, None) => {
                format!("batch: {} ({})", describe_summary(summary), describe_changes(changes))
            }
        };
        self.change_numbers(
            outcome,
            TransactionInfo::of(proposal, source, JournalSection::Ports, description),
        );
        Ok(summary)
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
        let feeds = finish.feed.as_ref().map(|step| self.feeds_after(step)).transpose()?;
        let feeds = feeds.unwrap_or_else(|| self.feeds.clone());
        load.check_whole(finish, timed)?;
        let ordered = load.ordered(self, finish.replace, at_ms)?;
        let (numbers, summary) = load.outcome(&ordered, finish.force, &self.numbers)?;
        let origin = Origin::new(&proposal.author, &load.description);
        let (schedule, missed_ends) = self.schedule_after(&ordered, origin)?;
        if finish.dry_run {
            return Ok(summary);
        }
        self.feeds = feeds;
        self.schedule = schedule;
        self.note_missed_ends(proposal.at_ms, missed_ends);
        self.note_file(finish.feed.as_ref(), proposal.at_ms);
        let verb = if finish.replace { "replace from" } else { "import" };
        let file = &load.description;
        let counts =
            [(ordered.file.timed.len() as u64, "scheduled"), (ordered.superseded, "superseded")];
        let counts = counts.iter().filter(|(count, _)| *count > 0);
        let later = String::from_iter(counts.map(|(count, word)| format!(", {count} {word}")));
        if let Some(at_ms) = ordered.file.at_ms {
            let description =
                format!("schedule for {}: {verb} {file}{later}", Time::from_ms(at_ms));
            self.finish_transaction(proposal, JournalSection::TablesAndLoads, description);
        } else {
            let description = format!("{verb} {file}: {}{later}", describe_summary(summary));
            let info =
                TransactionInfo::of(proposal, file, JournalSection::TablesAndLoads, description);
            let is_plain_merge = !finish.replace && load.overlay.is_empty();
            let shortcut = is_plain_merge.then_some(Shortcut::Merged(ordered.file.staged));
            self.change_numbers(Outcome { numbers, summary, shortcut }, info);
        }
        Ok(summary)
    }

    fn schedule_after(
        &self,
        ordered: &OrderedFile,
        origin: Origin,
    ) -> Result<(Schedule, Vec<MissedEnd>), Refusal> {
        let file = &ordered.file;
        let mut schedule = self.schedule.clone();
        let level = self.level + 1;
        let mut missed_ends = Vec::new();
        match file.at_ms {
            Some(_) if schedule.files() == MAX_SCHEDULED_FILES => {
                return Err(Refusal::TooManyScheduledFiles(MAX_SCHEDULED_FILES));
            }
            Some(at_ms) => {
                schedule.add_file(at_ms, level, origin.clone(), ordered.rows(), file.replaces)
            }
            None => {
                missed_ends = schedule.drop_outdated_expiries(
                    &Work::Merge(file.staged.clone()),
                    level,
                    &self.numbers,
                )
            }
        }
        let rows = file.timed.iter().copied().filter(|&row| schedule.reconcile(row));
        let rows = Vec::from_iter(rows);
        check_room(&schedule, rows.len())?;
        schedule.add_rows(level, origin, rows.into_iter());
        Ok((schedule, missed_ends))
    }

    fn schedule_ports(
        &mut self,
        proposal: &Proposal,
        at_ms: u64,
        changes: &[Change],
    ) -> Result<(), Refusal> {
        check_room(&self.schedule, changes.len())?;
        if let Some(later) = self.later_changes() {
            later.record_scheduling(proposal.at_ms);
        }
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
        if let (Cancellation::Target(target), Some(later)) = (cancellation, self.later_changes()) {
            later.record_cancellation(proposal.at_ms, target);
        }
        self.finish_transaction(
            proposal,
            JournalSection::Ports,
            format!("cancel {deleted} pending {cancellation}"),
        );
        Ok(Summary { deleted, ..Summary::default() })
    }

    fn fire(&mut self, now_ms: u64, until_ms: u64, prepared: &Prepared) {
        for _ in 0..FIRED_AT_ONCE {
            let Some(DueTransaction { ticket, origin, work, without_expiries, missed_ends }) =
                self.schedule.take_due(until_ms, &self.numbers)
            else {
                break;
            };
            let place_ms = self
                .later_changes()
                .map_or(now_ms, |later| later.place_of_scheduled(ticket.level, ticket.at_ms));
            self.note_later_change(place_ms, &work, &without_expiries);
            let outcome = Outcome::of(&work, &self.numbers, prepared.for_ticket(ticket));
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
                    format!("{}: {}", origin.source, describe_summary(outcome.summary)),
                ),
            };
            let at_ms = now_ms.max(ticket.at_ms);
            let cause = Some(Cause::Scheduled(ticket.level));
            let description = format!("as level {} scheduled: {what}", ticket.level);
            self.note_missed_ends(at_ms, missed_ends);
            self.change_numbers(
                outcome,
                TransactionInfo { at_ms, origin, cause, section, description },
            );
        }
        self.trim_past(until_ms);
    }

    fn undo(
        &mut self,
        proposal: &Proposal,
        level: u64,
        prepared: &Prepared,
    ) -> Result<Summary, Refusal> {
        let reversal = self.reversal_from(level, prepared)?;
        let Restoration { changes, ends, .. } = self.restoration(&reversal, proposal.at_ms);
        let work = Work::Merge(changes);
        if self.load.is_some() {
            let named = Work::Merge(reversal.changes.without_unchanged_parts(&self.numbers));
            self.note_later_change(proposal.at_ms, &work, &named);
        }
        let outcome =
            Outcome::of(&work, &self.numbers, prepared.for_undo(level).map(|(_, load)| load));
        let summary = outcome.summary;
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
        self.schedule.add_rows(self.level + 1, info.origin.clone(), ends.into_iter());
        self.change_numbers(outcome, TransactionInfo { cause: Some(Cause::Undoes(level)), ..info });
        Ok(summary)
    }

    /// From format 3, keeps for later undos the ends that the coming transaction misses.
    fn note_missed_ends(&mut self, at_ms: u64, ends: Vec<MissedEnd>) {
        let moment = Moment { level: self.level + 1, at_ms: self.dated(at_ms) };
        if let Some(past) = self.past.as_mut().filter(|_| self.format >= Format::V3) {
            past.missed_ends.record(moment, ends);
        }
    }

    /// The date of a transaction that is made at `at_ms`. From format 3, dates never go back.
    fn dated(&self, at_ms: u64) -> u64 {
        if self.format >= Format::V3 { at_ms.max(self.latest_date_ms()) } else { at_ms }
    }

    /// Every change to the numbers goes through here.
    fn change_numbers(&mut self, outcome: Outcome, info: TransactionInfo) {
        let Outcome { numbers, summary, shortcut } = outcome;
        let TransactionInfo { at_ms, origin, cause, section, description } = info;
        let author = origin.author.to_string();
        let bounds = self.history_limits();
        let moment = Moment { level: self.level + 1, at_ms: self.dated(at_ms) };
        if let Some(past) = &mut self.past {
            let transaction = HistoryTransaction { moment, origin, cause };
            let databases = [&self.numbers, &numbers];
            past.numbers.record(transaction, databases, shortcut.as_ref(), summary, bounds);
        }
        self.numbers = numbers;
        self.changed_rows += summary.added + summary.changed + summary.deleted;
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

    pub(super) fn raise_level(
        &mut self,
        at_ms: u64,
        author: String,
        section: JournalSection,
        description: String,
    ) {
        let at_ms = self.dated(at_ms);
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
