//! Sorts a zone's records, as they are read, into those of numbers, of prefixes and of the zone itself.

use enumd_config::{Digits, Domain, EntityId, Number};

use super::ConvertError;
use super::findings::Findings;
use super::profile::Owner;
use super::records::{Item, Records, first_digit};
use crate::zone::{Data, Record};

/// BIND keeps the state of its signing in records of the last of these types.
const DNSSEC_TYPES: [&str; 9] =
    ["RRSIG", "NSEC", "NSEC3", "NSEC3PARAM", "DNSKEY", "CDS", "CDNSKEY", "ZONEMD", "TYPE65534"];
/// Far more than a zone's servers have.
const MAX_ADDRESSES: usize = 10_000;

/// What is kept of a zone, beside its [`Records`].
pub(super) struct Zone {
    pub name: Domain,
    /// The line of its first record.
    pub line: u64,
    pub tree: Tree,
    /// The digits in its name, which begin all its numbers.
    pub digits: Option<Digits>,
    pub has_numbers: bool,
    /// The SOA's server, and then those of the NS records.
    pub servers: Vec<String>,
    /// The owners of address records, each with its line.
    pub addresses: Vec<(u64, String)>,
}

/// Where in DNS a zone's numbers are. Within one tree, a number has one name.
#[derive(PartialEq)]
pub(super) struct Tree {
    /// What follows the labels of a number, such as `e164.arpa`.
    pub domain: Domain,
    has_i_label: bool,
}

#[derive(Default)]
pub(super) struct ZoneBuilder {
    pub soa_count: usize,
    first_line: Option<u64>,
    apex: Option<String>,
    servers: Vec<String>,
    addresses: Vec<(u64, String)>,
    /// Whether the numbers' names have the label `i`.
    has_i_label: Option<bool>,
    is_signed: bool,
    has_inner_alias: bool,
    has_uneven_ttls: bool,
    has_numbers: bool,
}

/// A record's owner name, parsed.
struct OwnerName<'a> {
    is_wildcard: bool,
    has_i_label: bool,
    digits: Vec<u8>,
    /// What follows the labels of the number.
    base: &'a str,
}

impl<'a> OwnerName<'a> {
    fn parse(owner: &'a str) -> Self {
        let mut base = owner.strip_prefix("*.").unwrap_or(owner);
        let is_wildcard = base.len() < owner.len();
        let mut has_i_label = false;
        let mut digits = Vec::new();
        loop {
            match base.as_bytes() {
                [digit @ b'0'..=b'9', b'.', ..] => digits.push(*digit),
                [b'i', b'.', ..] if !has_i_label => has_i_label = true,
                _ => break,
            }
            base = &base[2..];
        }
        digits.reverse();
        Self { is_wildcard, has_i_label, digits, base }
    }
}

impl ZoneBuilder {
    pub(super) fn take(
        &mut self,
        line: u64,
        record: Record,
        records: &mut Records,
        findings: &mut Findings<'_>,
    ) {
        let Record { owner, data, .. } = &record;
        self.first_line.get_or_insert(line);
        let is_apex = self.apex.as_ref() == Some(owner);
        if let (Data::Cname(target), Some(apex)) = (data, &self.apex)
            && target.ends_with(&format!(".{apex}"))
            && !std::mem::replace(&mut self.has_inner_alias, true)
        {
            findings.warn(line, "a card gives an alias without the records of its target, here and on any later line; a switch that does not follow aliases must ask through a resolver");
        }
        match data {
            Data::Soa { server, .. } if is_apex || self.apex.is_none() => {
                self.apex = Some(owner.clone());
                self.soa_count += 1;
                if self.servers.is_empty() {
                    self.servers.push(server.clone());
                }
            }
            Data::Soa { .. } => findings.report_lost(
                line,
                "this begins another zone; put each zone in a file of its own, and give convert all the files",
            ),
            Data::Ns(server)
                if is_apex || OwnerName::parse(owner).digits.is_empty() && self.apex.is_none() =>
            {
                if self.servers.len() < MAX_ADDRESSES {
                    self.servers.push(server.clone());
                }
            }
            // dig prints the signature of its transfer.
            Data::Other(kind) if kind == "TSIG" => {}
            Data::Other(kind) if DNSSEC_TYPES.contains(&kind.as_str()) => {
                if !std::mem::replace(&mut self.is_signed, true) {
                    findings.warn(line, "the zone is signed, and cards do not sign; have its parent drop the DS record before the move");
                }
            }
            Data::Other(kind)
                if (kind == "A" || kind == "AAAA") && self.addresses.len() < MAX_ADDRESSES =>
            {
                self.addresses.push((line, owner.clone()));
            }
            Data::Other(kind) => {
                findings.report_lost(line, format!("a card serves no {kind} record"))
            }
            _ => match self.add_number_record(line, &record, records) {
                Ok(()) => self.warn_of_ignored_ttl(line, &record, findings),
                Err(cause) => findings.report_lost(line, cause),
            },
        }
    }

    fn warn_of_ignored_ttl(&mut self, line: u64, record: &Record, findings: &mut Findings<'_>) {
        if let (Some(stated), Some(ttl)) = (record.stated_ttl, record.ttl)
            && stated != ttl
            && !std::mem::replace(&mut self.has_uneven_ttls, true)
        {
            findings.warn(line, format!("the TTL {stated} counts as {ttl}, as in BIND, which gives a name's records the TTL of the first and reads one above 2147483647 as 0; later lines are not listed"));
        }
    }

    fn add_number_record(
        &mut self,
        line: u64,
        Record { owner, ttl, data, .. }: &Record,
        records: &mut Records,
    ) -> Result<(), String> {
        let name = OwnerName::parse(owner);
        let is_prefix = name.is_wildcard || matches!(data, Data::Ns(_));
        let digits = match Digits::from_ascii(&name.digits) {
            Ok(digits) if is_prefix || digits.count() >= Number::MIN_DIGITS => Some(digits),
            _ if name.digits.is_empty() && name.is_wildcard => None,
            _ if name.digits.is_empty() => return Err(format!("{owner} is no number")),
            _ => {
                return Err(format!(
                    "{owner} is no number in international form: that has 5 to 15 digits, and no 0 first"
                ));
            }
        };
        let apex = self.apex.get_or_insert_with(|| name.base.into());
        if name.base != OwnerName::parse(apex).base || !owner.ends_with(apex.as_str()) {
            return Err(format!("{owner} is no number under {apex}"));
        } else if *self.has_i_label.get_or_insert(name.has_i_label) != name.has_i_label {
            return Err("a card gives a number the same records with the label i and without, and the zone has both trees".into());
        }
        let owner_kind = digits.filter(|_| !is_prefix).map_or(Owner::Wildcard, Owner::Number);
        let (profile, rn) = match data {
            Data::Naptr(naptr) => records.profiles.of_naptr(naptr, owner_kind)?,
            Data::Cname(target) => (records.profiles.of_name("cname", target)?, None),
            Data::Ns(server) if !name.is_wildcard => {
                (records.profiles.of_name("ns", server)?, None)
            }
            _ => return Err("a wildcard cannot be delegated".into()),
        };
        self.has_numbers = true;
        let rn = rn.map_or(0, EntityId::bits);
        let line = line.try_into().unwrap_or(u32::MAX);
        records.note_ttl(line, *ttl);
        let (list, digits) = match digits {
            None => (&mut records.root_wildcard, first_digit(1)),
            Some(digits) if is_prefix => (&mut records.prefixes, digits),
            Some(digits) => (&mut records.numbers, digits),
        };
        list.push(Item { digits, rn, profile, line });
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Zone, ConvertError> {
        let Self { soa_count, has_numbers, servers, addresses, .. } = self;
        let start = self.apex.zip(self.first_line).filter(|_| has_numbers || soa_count > 0);
        let (apex, line) = start.ok_or(ConvertError::NoNumbers)?;
        let parse = |name: &str| name.parse().map_err(|_| ConvertError::Suffix(apex.clone()));
        let labels = OwnerName::parse(&apex);
        let has_i_label = self.has_i_label.unwrap_or(labels.has_i_label);
        let tree = Tree { domain: parse(labels.base)?, has_i_label };
        let digits = Digits::from_ascii(&labels.digits).ok();
        Ok(Zone { name: parse(&apex)?, line, tree, digits, has_numbers, servers, addresses })
    }
}
