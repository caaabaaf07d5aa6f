//! What each operation does to the state. One that is refused changes nothing, but may end a load.

use std::mem;

use enumd_config::Time;
use enumd_numbers::{
    Cause, Change, Conditional, HistoryTransaction, Moment, Move, Origin, Restoration, Shortcut,
    Staged, Summary, Work,
};

use super::commit::{
    Outcome, TransactionInfo, describe_change, describe_changes, describe_summary, source_of,
};
use super::journal::JournalSection;
use super::scheduling::check_room_for_file;
use super::{Layer, Prepared, State};
use crate::format::{
    FeedStep, Finish, Load, Operation, Proposal, Refusal, Reordering, StoredRow, rows,
};

/// A file every ten minutes for over a year.
const MAX_FILE_DATES: usize = 1 << 16;

impl State {
    pub(super) fn execute(
        &mut self,
        proposal: &Proposal,
        prepared: &Prepared,
    ) -> Result<Summary, Refusal> {
        // Here and below, `at` is the position of a layer.
        let at = self.position_for(&proposal.operation)?;
        match proposal.operation.inner() {
            Operation::Edit { tables_version, edits, description } => {
                self.edit(proposal, *tables_version, edits)?;
                self.finish_transaction(
                    proposal,
                    JournalSection::TablesAndLoads,
                    description.clone(),
                );
            }
            Operation::Port { changes, feed } => {
                let source = feed.as_ref().map_or(source_of(changes), |step| &step.file);
                return self.port(proposal, at, changes, feed.as_ref(), source);
            }
            Operation::Delete(target) => {
                let deletion = Change { target: *target, record: None };
                if self.layers[at].numbers.clone().apply(&deletion)
                    == (Summary { unchanged: 1, ..Summary::default() })
                {
                    return Err(Refusal::NotFound(*target));
                }
                return self.port(proposal, at, &[deletion], None, source_of(&[deletion]));
            }
            Operation::BeginLoad { description } => match &self.layers[at].load {
                Some(load) => return Err(Refusal::Busy(load.description.clone())),
                None => {
                    self.layers[at].load = Some(Load::open(proposal, description.clone(), self))
                }
            },
            Operation::Chunk { load, sequence, chunk } => {
                self.open_load(*load)?
                    .advance(proposal.at_ms)
                    .stage(*sequence, chunk)
                    .inspect_err(|_| drop(self.take_load(*load)))?;
            }
            Operation::StageTimed { load, first, rows } => {
                self.open_load(*load)?
                    .advance(proposal.at_ms)
                    .stage_timed(*first, rows)
                    .inspect_err(|_| drop(self.take_load(*load)))?;
            }
            Operation::KeepLoad(load) => self.open_load(*load)?.keep(proposal.at_ms),
            Operation::AdvanceLoad(load) => _ = self.open_load(*load)?.advance(proposal.at_ms),
            Operation::FinishLoad(finish) => return self.finish_load(proposal, finish, 0, None),
            Operation::FinishTimed { finish, timed, at_ms } => {
                return self.finish_load(proposal, finish, *timed, *at_ms);
            }
            Operation::FinishLoads { finishes, at_ms } => {
                return self.finish_loads(proposal, finishes, *at_ms);
            }
            Operation::AbandonLoad(id) => drop(self.take_load(*id)),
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
                self.schedule_ports(proposal, at, *at_ms, changes)?
            }
            Operation::Cancel(cancellation) => return self.cancel(proposal, at, *cancellation),
            Operation::Fire { until_ms } => self.fire(proposal.at_ms, *until_ms, prepared),
            Operation::Undo(level) => return self.undo(proposal, at, *level, prepared),
            Operation::PortIf { changes, source } => {
                if !Conditional::all_hold(changes, &self.layers[at].numbers) {
                    return Err(Refusal::Stale);
                }
                let changes = Vec::from_iter(changes.iter().map(|conditional| conditional.change));
                return self.port(proposal, at, &changes, None, source);
            }
            &Operation::Move { from, to, at_ms } => {
                return self.move_rows(proposal, at, Move { from, to }, at_ms);
            }
            // Decoding refuses one within another.
            Operation::InLayer(layer, _) => return Err(Refusal::NoSuchLayer(layer.clone())),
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
        proposal: &Proposal,
        tables_version: u64,
        edits: &[StoredRow],
    ) -> Result<(), Refusal> {
        if tables_version != self.tables_version {
            return Err(Refusal::Stale);
        }
        let moment = self.next_moment(proposal.at_ms);
        let old = self.tables.service_tables();
        self.tables_version += 1;
        edits.iter().for_each(|row| row.clone().apply_to(&mut self.tables));
        let new = self.tables.service_tables();
        self.tables_digest = rows::digest_after(self.tables_digest, &old, &new);
        if let Some(history) = &mut self.table_history {
            history.record_edit(moment, &old, &new);
        }
        if old.layers != new.layers {
            self.reorder_layers(moment, &proposal.author);
        }
        Ok(())
    }

    /// Follows a change to the table of layers. One that it deleted is emptied, in its history too.
    fn reorder_layers(&mut self, moment: Moment, author: &str) {
        let old_order = self.layer_order();
        for (at, name) in old_order.iter().enumerate() {
            if !self.tables.has_layer(name) {
                let layer = &mut self.layers[at];
                layer.load = None;
                // An undo heeds only the ends that were missed after its own level.
                let afterwards = Moment { level: moment.level + 1, ..moment };
                layer.missed_ends.record(afterwards, mem::take(&mut layer.schedule).ends());
                let outcome = Outcome::of(&Work::Replace(Staged::default()), &layer.numbers, None);
                let origin = Origin::new(author, "dlt-enum-layer");
                self.switch_numbers(
                    at,
                    outcome,
                    HistoryTransaction { moment, origin, cause: None },
                );
                self.forget_feeds_of(name);
            }
        }
        self.arrange_layers();
        if old_order != self.layer_order()
            && let Some(history) = &mut self.table_history
        {
            let Moment { level, at_ms } = moment;
            let reordering = Reordering { level, at_ms, author: author.into(), old_order };
            history.reorderings.push_back(reordering.into());
        }
    }

    fn port(
        &mut self,
        proposal: &Proposal,
        at: usize,
        changes: &[Change],
        feed: Option<&FeedStep>,
        source: &str,
    ) -> Result<Summary, Refusal> {
        if let Some(step) = feed {
            self.feeds = self.feeds_after(at, step)?;
        }
        self.note_file(at, feed, proposal.at_ms);
        let outcome = self.work_out(at, proposal.at_ms, &Work::Ports(changes.to_vec()));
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
            at,
            outcome,
            TransactionInfo::of(proposal, source, JournalSection::Ports, description),
        );
        Ok(summary)
    }

    /// The outcome of rows that are changed at once. The layer's ends and its open load are told of them.
    fn work_out(&mut self, at: usize, at_ms: u64, work: &Work) -> Outcome {
        let Layer { schedule, numbers, .. } = &mut self.layers[at];
        let missed_ends = schedule.drop_outdated_expiries(work, self.level + 1, numbers);
        self.note_missed_ends(at, at_ms, missed_ends);
        self.layers[at].note_later_change(at_ms, work, work);
        Outcome::of(work, &self.layers[at].numbers, None)
    }

    fn move_rows(
        &mut self,
        proposal: &Proposal,
        at: usize,
        moves: Move,
        at_ms: Option<u64>,
    ) -> Result<Summary, Refusal> {
        let mut info = TransactionInfo::of(
            proposal,
            "numbers move",
            JournalSection::TablesAndLoads,
            moves.to_string(),
        );
        let level = self.level + 1;
        let layer = &mut self.layers[at];
        if let Some(at_ms) = at_ms {
            check_room_for_file(&layer.schedule)?;
            layer.later_changes().into_iter().for_each(|it| it.record_scheduling(proposal.at_ms));
            layer.schedule.add_move(at_ms, level, info.origin, moves);
            let description = format!("schedule for {}: {moves}", Time::from_ms(at_ms));
            self.finish_in_layer(proposal, at, info.section, description);
            return Ok(Summary::default());
        }
        layer.schedule.carry_ends(moves, &layer.numbers, level, info.origin.clone());
        let work = Work::Merge(moves.rows(&layer.numbers));
        let outcome = self.work_out(at, proposal.at_ms, &work);
        let summary = outcome.summary;
        info.description += &format!(": {} changed", summary.changed);
        self.change_numbers(at, outcome, info);
        Ok(summary)
    }

    fn open_load(&mut self, id: u128) -> Result<&mut Load, Refusal> {
        let at = self.position_of_load(id)?;
        self.layers[at].load.as_mut().ok_or(Refusal::NoLoad)
    }

    /// Ends a load, and returns it with its layer's position.
    fn take_load(&mut self, id: u128) -> Result<(usize, Load), Refusal> {
        let at = self.position_of_load(id)?;
        Ok((at, self.layers[at].load.take().ok_or(Refusal::NoLoad)?))
    }

    fn finish_loads(
        &mut self,
        proposal: &Proposal,
        finishes: &[Finish],
        at_ms: Option<u64>,
    ) -> Result<Summary, Refusal> {
        let mut finished = self.clone();
        finishes.iter().for_each(|finish| drop(self.take_load(finish.load)));
        let mut summary = Summary::default();
        for finish in finishes {
            summary += finished.finish_load(proposal, finish, 0, at_ms)?;
        }
        *self = finished;
        Ok(summary)
    }

    /// A load for a later time must pass the guard now, and the summary says what it would do now.
    fn finish_load(
        &mut self,
        proposal: &Proposal,
        finish: &Finish,
        timed: u64,
        at_ms: Option<u64>,
    ) -> Result<Summary, Refusal> {
        let (at, load) = self.take_load(finish.load)?;
        let feeds = finish.feed.as_ref().map(|step| self.feeds_after(at, step)).transpose()?;
        let feeds = feeds.unwrap_or_else(|| self.feeds.clone());
        load.check_whole(finish, timed)?;
        let layer = &self.layers[at];
        let ordered = load.ordered(layer, finish.replace, at_ms)?;
        let (numbers, summary) = load.outcome(&ordered, finish.force, &layer.numbers)?;
        let origin = Origin::new(&proposal.author, &load.description);
        let (schedule, missed_ends) = layer.schedule_after(&ordered, self.level + 1, origin)?;
        if finish.dry_run {
            return Ok(summary);
        }
        self.feeds = feeds;
        self.layers[at].schedule = schedule;
        self.note_missed_ends(at, proposal.at_ms, missed_ends);
        self.note_file(at, finish.feed.as_ref(), proposal.at_ms);
        let verb = if finish.replace { "replace from" } else { "import" };
        let file = &load.description;
        let counts =
            [(ordered.file.timed.len() as u64, "scheduled"), (ordered.superseded, "superseded")];
        let counts = counts.iter().filter(|(count, _)| *count > 0);
        let later = String::from_iter(counts.map(|(count, word)| format!(", {count} {word}")));
        if let Some(at_ms) = ordered.file.at_ms {
            let description =
                format!("schedule for {}: {verb} {file}{later}", Time::from_ms(at_ms));
            self.finish_in_layer(proposal, at, JournalSection::TablesAndLoads, description);
        } else {
            let description = format!("{verb} {file}: {}{later}", describe_summary(summary));
            let info =
                TransactionInfo::of(proposal, file, JournalSection::TablesAndLoads, description);
            let is_plain_merge = !finish.replace && load.overlay.is_empty();
            let shortcut = is_plain_merge.then_some(Shortcut::Merged(ordered.file.staged));
            self.change_numbers(at, Outcome { numbers, summary, shortcut }, info);
        }
        Ok(summary)
    }

    fn undo(
        &mut self,
        proposal: &Proposal,
        at: usize,
        level: u64,
        prepared: &Prepared,
    ) -> Result<Summary, Refusal> {
        let reversal = self.reversal_from(&self.layers[at], level, prepared)?;
        let layer = &mut self.layers[at];
        let Restoration { changes, ends, .. } = layer.restoration(&reversal, proposal.at_ms);
        let work = Work::Merge(changes);
        if layer.load.is_some() {
            let named = Work::Merge(reversal.changes.without_unchanged_parts(&layer.numbers));
            layer.note_later_change(proposal.at_ms, &work, &named);
        }
        let outcome =
            Outcome::of(&work, &layer.numbers, prepared.for_undo(layer, level).map(|it| &it.load));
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
        layer.schedule.add_rows(self.level + 1, info.origin.clone(), ends.into_iter());
        self.change_numbers(
            at,
            outcome,
            TransactionInfo { cause: Some(Cause::Undoes(level)), ..info },
        );
        Ok(summary)
    }
}
