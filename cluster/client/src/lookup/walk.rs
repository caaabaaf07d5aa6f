//! Processes a number's NAPTR records, best first (RFC 6116, section 5.2). It does no I/O: the
//! caller fetches the records of each name that it asks for.

use enumd_rules::regexp::{self, Failure};
use hickory_proto::rr::rdata::NAPTR;
use hickory_proto::rr::{Name, RData};

use super::found::{Contact, Found, QValue, SkipReason, Skipped};
use super::settings::{Service, TelParams};

/// RFC 6116 lets a client treat more than five non-terminal records as a loop.
const MAX_NON_TERMINALS: usize = 5;
/// Records considered at one name: one for each q value. It bounds the patterns that are compiled.
const MAX_RECORDS: usize = 99;

/// The order and preference of a record, after those of the non-terminals that led to it.
type Rank = Vec<(u16, u16)>;

pub(super) struct Walk<'a> {
    service: &'a Service,
    tel_params: &'a TelParams,
    number: &'a str,
    /// The records that are still to be processed. The best is last.
    stack: Vec<(Rank, NAPTR)>,
    /// The non-terminal record whose name is being fetched.
    following: Option<(Rank, NAPTR)>,
    visited: Vec<Name>,
    /// The rank of the latest contact. Contacts of equal rank get the same q value.
    last_rank: Rank,
    found: Found,
}

impl<'a> Walk<'a> {
    pub(super) fn new(
        service: &'a Service,
        tel_params: &'a TelParams,
        number: &'a str,
        name: Name,
    ) -> Self {
        Self {
            service,
            tel_params,
            number,
            stack: Vec::new(),
            following: None,
            last_rank: Rank::new(),
            found: Found { name: name.to_ascii(), contacts: Vec::new(), skipped: Vec::new() },
            visited: vec![name],
        }
    }

    /// Processes the records of the name last asked for. Returns the next name to fetch, or `None`
    /// when the walk is complete.
    pub(super) fn advance(&mut self, records: Vec<RData>) -> Option<Name> {
        self.push_records(records);
        while let Some((rank, record)) = self.stack.pop() {
            let next = &record.replacement;
            if !record.flags.is_empty() {
                match self.uri_of(&record) {
                    Ok(uri) => self.add_contact(rank, &record, uri),
                    Err(reason) => self.skip(&record, reason),
                }
            } else if next.is_root() {
                self.skip(&record, SkipReason::DeadEnd);
            } else if self.visited.len() > MAX_NON_TERMINALS || self.visited.contains(next) {
                self.skip(&record, SkipReason::TooFar);
            } else {
                self.visited.push(next.clone());
                self.following = Some((rank, record));
                return self.visited.last().cloned();
            }
        }
        None
    }

    pub(super) fn finish(self) -> Found {
        self.found
    }

    fn push_records(&mut self, records: Vec<RData>) {
        let naptr = |data| if let RData::NAPTR(record) = data { Some(record) } else { None };
        let mut records: Vec<_> = records.into_iter().filter_map(naptr).collect();
        records.sort_by_key(|record| (record.order, record.preference));
        records.truncate(MAX_RECORDS);
        let mut parent_rank = Rank::new();
        if let Some((rank, parent)) = self.following.take() {
            parent_rank = rank;
            if records.is_empty() {
                self.skip(&parent, SkipReason::DeadEnd);
            }
        }
        for record in records.into_iter().rev() {
            self.stack
                .push(([&parent_rank[..], &[(record.order, record.preference)]].concat(), record));
        }
    }

    fn uri_of(&self, record: &NAPTR) -> Result<String, SkipReason> {
        if !record.flags.eq_ignore_ascii_case(b"u") {
            return Err(SkipReason::Flag);
        }
        if !self.service.accepts(&service_field(record)) {
            return Err(SkipReason::Service);
        }
        let mut uri = regexp::apply(&record.regexp, self.number).map_err(skip_reason)?;
        self.tel_params.add_to(&mut uri);
        Ok(uri)
    }

    fn add_contact(&mut self, rank: Rank, record: &NAPTR, uri: String) {
        let q = match self.found.contacts.last() {
            None => QValue::BEST,
            Some(last) if rank == self.last_rank => last.q,
            Some(last) => last.q.lower(),
        };
        self.last_rank = rank;
        let &NAPTR { order, preference, .. } = record;
        self.found.contacts.push(Contact {
            uri,
            q,
            order,
            preference,
            service: service_field(record),
        });
    }

    fn skip(&mut self, record: &NAPTR, reason: SkipReason) {
        let &NAPTR { order, preference, .. } = record;
        self.found.skipped.push(Skipped {
            order,
            preference,
            service: service_field(record),
            reason,
        });
    }
}

fn skip_reason(failure: Failure) -> SkipReason {
    match failure {
        Failure::Form => SkipReason::Rule,
        Failure::Pattern => SkipReason::Pattern,
        Failure::NoMatch => SkipReason::NoMatch,
        Failure::Group => SkipReason::Group,
        Failure::NotAUri => SkipReason::NotAUri,
    }
}

/// Escaped, so that it is safe to print.
fn service_field(record: &NAPTR) -> String {
    record.services.escape_ascii().to_string()
}
