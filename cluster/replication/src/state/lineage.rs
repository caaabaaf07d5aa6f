//! How a state records its descent, so that two of them can tell where they parted.

use std::sync::Arc;

use enumd_config::Location;
use enumd_numbers::Branch;

use super::journal::JournalSection;
use super::{Layer, State};
use crate::format::{
    Ancestor, Applied, Entry, Format, Lineage, Member, MemberId, Membership, Payload, Position,
    Succession, SystemId, TakeoverOrder, TermStart,
};

/// Far more elections than a system has while a card is away.
const REMEMBERED_TERMS: usize = 1024;
const REMEMBERED_ANCESTORS: usize = 64;

fn push_within<T>(list: &mut Vec<T>, limit: usize, item: T) {
    list.push(item);
    list.drain(..list.len().saturating_sub(limit));
}

impl TermStart {
    /// Whether the two have one position, and yet begin different entries.
    fn is_other_than(&self, other: &Self) -> bool {
        self.position == other.position
            && self
                .first_proposal
                .zip(other.first_proposal)
                .is_some_and(|(own, theirs)| own != theirs)
    }
}

impl State {
    pub(crate) fn system(&self) -> Option<SystemId> {
        self.lineage.system
    }

    /// Names its system, unless it has that already. Only format 3 stores it.
    pub(crate) fn assume_system(&mut self, system: Option<SystemId>) {
        if self.system().is_none() {
            Arc::make_mut(&mut self.lineage).system = system;
        }
    }

    /// Called before `entry` is applied.
    pub(super) fn note_entry(&mut self, entry: &Entry) {
        self.note_term(entry.position);
        if let Payload::Proposal(proposal) = &entry.payload
            && let Some(at) = self.lineage.terms.len().checked_sub(1)
            && self.lineage.terms[at].first_proposal.is_none()
        {
            Arc::make_mut(&mut self.lineage).terms[at].first_proposal = Some(proposal.id);
        }
    }

    fn note_term(&mut self, position: Position) {
        let is_same = |start: &TermStart| start.position.has_leader_of(position);
        if self.format >= Format::V3 && !self.lineage.terms.last().is_some_and(is_same) {
            let start = TermStart { position, level: self.level, first_proposal: None };
            push_within(&mut Arc::make_mut(&mut self.lineage).terms, REMEMBERED_TERMS, start);
        }
    }

    /// The lineage of a system that follows this state's, and has no id yet.
    pub(super) fn lineage_after(&self, left_by: Succession, left_at_ms: u64) -> Lineage {
        let mut lineage = Lineage::clone(&self.lineage);
        if let Some(system) = lineage.system.take() {
            let peers = self.members().map(|(_, member, _)| member.address.clone()).collect();
            let last = self.applied.last.filter(|_| left_by == Succession::Takeover);
            let ancestor = Ancestor {
                system,
                left_by,
                level: self.level,
                last,
                left_at_ms,
                peers,
                given_up: Vec::new(),
            };
            push_within(&mut lineage.ancestors, REMEMBERED_ANCESTORS, ancestor);
        }
        if left_by == Succession::Restore {
            lineage.terms.clear();
        }
        lineage
    }

    /// Makes this the first state of the new `system`, whose only member wrote `position`.
    pub(crate) fn start_alone(
        &mut self,
        system: SystemId,
        position: Position,
        member: Member,
        at_ms: u64,
    ) {
        let lineage = Arc::make_mut(&mut self.lineage);
        lineage.system = Some(system);
        if let Some(parent) = lineage.ancestors.last_mut() {
            parent.left_at_ms = at_ms;
        }
        self.note_term(position);
        let id: MemberId = position.leader;
        let membership = Membership { voters: vec![[id].into()], members: [(id, member)].into() };
        let last = Some(position);
        self.applied = Applied { last, membership: Arc::new(membership), membership_set_at: last };
    }

    /// Leaves its system by a takeover, which is a transaction. As in any new system, the newest format
    /// is active. `committed_level` is the last that the old system is known to have.
    pub(crate) fn take_over(
        &mut self,
        system: SystemId,
        position: Position,
        member: Member,
        order: &TakeoverOrder,
        committed_level: u64,
        at_ms: u64,
    ) {
        let mut lineage = self.lineage_after(Succession::Takeover, at_ms);
        if let Some(parent) = lineage.ancestors.last_mut() {
            parent.level = committed_level;
            parent.given_up = order.given_up.clone();
        }
        self.lineage = Arc::new(lineage);
        let given_up = Vec::from_iter(order.given_up.iter().map(ToString::to_string)).join(", ");
        let description = format!("takeover from card {}, giving up {given_up}", member.location);
        self.format = Format::NEWEST;
        self.start_alone(system, position, member, at_ms);
        self.raise_level(at_ms, order.author.clone(), JournalSection::TablesAndLoads, description);
    }

    /// Whether a takeover gave this card up, and it has neither come back nor been deleted.
    pub fn is_given_up(&self, card: Location) -> bool {
        self.lineage.ancestors.last().is_some_and(|parent| parent.given_up.contains(&card))
            && self.tables.cards.contains_key(&card)
            && self.members().all(|(_, member, _)| member.location != card)
    }

    /// The last level that this state has in common with `other`, if that can be told.
    fn last_common_level(&self, other: &Self) -> Option<u64> {
        let level_after = |state: &Self, start: &TermStart| {
            let terms = &state.lineage.terms;
            let at = terms
                .iter()
                .position(|own| own.position == start.position && !own.is_other_than(start))?;
            Some(terms.get(at + 1).map_or(state.level, |next| next.level))
        };
        let mut terms = self.lineage.terms.iter().rev();
        let exact =
            terms.find_map(|start| Some(level_after(other, start)?.min(level_after(self, start)?)));
        // Before format 3 a state has no terms.
        exact.or_else(|| {
            let parent =
                other.lineage.ancestors.iter().find(|it| Some(it.system) == self.system())?;
            let (own, kept) = self.applied.last.zip(parent.last)?;
            Some(if own.has_leader_of(kept) && own <= kept { self.level } else { parent.level })
        })
    }

    /// Whether each has applied an entry that the other never will. Before format 3 that cannot be told.
    pub(crate) fn has_parted_from(&self, other: &Self) -> bool {
        let (behind, ahead) =
            if self.index() <= other.index() { (self, other) } else { (other, self) };
        let mut terms = ahead.lineage.terms.iter();
        let of_ahead = terms.rfind(|start| start.position.index <= behind.index());
        of_ahead.zip(behind.applied.last).is_some_and(|(start, last)| {
            !start.position.has_leader_of(last)
                || behind.lineage.terms.iter().any(|own| own.is_other_than(start))
        })
    }

    /// If `kept` lacks transactions of this state that it will never get, the level before them.
    pub(crate) fn diverges_from(&self, kept: &Self) -> Option<u64> {
        let is_other = |start| self.lineage.terms.iter().any(|own| own.is_other_than(start));
        let is_only_behind = kept.system() == self.system()
            && kept.applied.last <= self.applied.last
            && !kept.lineage.terms.iter().any(is_other);
        self.last_common_level(kept).filter(|level| *level < self.level && !is_only_behind)
    }

    /// `layer` is this state's, or an empty one in the place of one that it never had.
    pub(crate) fn branch<'a>(&self, layer: &'a Layer) -> Branch<'a> {
        let history = self.table_history.is_some().then_some(&layer.history);
        Branch { numbers: &layer.numbers, history, schedule: &layer.schedule }
    }

    /// Whether the history has every change after `level`.
    pub(crate) fn remembers_since(&self, level: u64) -> bool {
        self.history_horizon().is_ok_and(|horizon| horizon.level <= level)
    }

    /// Whether the tables or a file have changed since `level`, or may have.
    pub(crate) fn has_more_than_ports_since(&self, level: u64) -> bool {
        self.journal.tables_and_loads.back().is_some_and(|entry| entry.level > level)
    }
}
