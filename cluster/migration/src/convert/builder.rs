//! Sorts a zone's records, as they are read, into those of numbers, of prefixes and of the zone itself.

use enumd_config::{Digits, Domain, EntityId, Number};

use super::profile::{Owner, Profiles};
use super::{ConvertError, Findings, Item};
use crate::zone::{Data, Record};

const DNSSEC_TYPES: [&str; 8] =
    ["RRSIG", "NSEC", "NSEC3", "NSEC3PARAM", "DNSKEY", "CDS", "CDNSKEY", "ZONEMD"];
/// Far more than a zone's servers have.
const MAX_ADDRESSES: usize = 10_000;

/// All that is kept of a zone.
pub(super) struct Zone {
    pub suffix: Domain,
    pub name_server: Option<Domain>,
    pub ttl: Option<u32>,
    pub profiles: Profiles,
    /// Sorted by digits and then by line, as `prefixes` is.
    pub numbers: Vec<Item>,
    /// Wildcards and delegations.
    pub prefixes: Vec<Item>,
    /// The records of the wildcard for all numbers. Their `digits` are a placeholder.
    pub root_wildcard: Vec<Item>,
}

impl Zone {
    /// A prefix cannot be empty, so the wildcard for all numbers becomes one prefix for each first
    /// digit.
    pub(super) fn expand_root_wildcard(&mut self) {
        for digits in (1..=9).map(first_digit) {
            let at = self.prefixes.partition_point(|item| item.digits < digits);
            if self.prefixes.get(at).is_none_or(|item| item.digits != digits) {
                let items = self.root_wildcard.iter().map(|&item| Item { digits, ..item });
                self.prefixes.splice(at..at, items);
            }
        }
    }
}

#[derive(Default)]
pub(super) struct ZoneBuilder {
    pub soa_count: usize,
    apex: Option<String>,
    /// The SOA's server, and then those of the NS records.
    servers: Vec<String>,
    /// The owners of address records, each with its line.
    addresses: Vec<(u64, String)>,
    /// Whether the numbers' names have the label `i`.
    has_i_label: Option<bool>,
    is_signed: bool,
    has_inner_alias: bool,
    min_ttl: Option<u32>,
    profiles: Profiles,
    numbers: Vec<Item>,
    prefixes: Vec<Item>,
    root_wildcard: Vec<Item>,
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
    pub(super) fn take(&mut self, line: u64, record: Record, findings: &mut Findings<'_>) {
        let Record { owner, data, .. } = &record;
        let is_apex = self.apex.as_ref() == Some(owner);
        if let (Data::Cname(target), Some(apex)) = (data, &self.apex)
            && target.ends_with(&format!(".{apex}"))
            && !std::mem::replace(&mut self.has_inner_alias, true)
        {
            findings.warn(line, "a card gives an alias without the records of its target, here and on any later line; a switch that does not follow aliases must ask through a resolver");
        }
        match data {
            Data::Soa(server) if is_apex || self.apex.is_none() => {
                self.apex = Some(owner.clone());
                self.soa_count += 1;
                if self.servers.is_empty() {
                    self.servers.push(server.clone());
                }
            }
            Data::Soa(_) => findings.report_lost(
                line,
                "this begins another zone; convert each zone from a file of its own",
            ),
            Data::Ns(server)
                if is_apex || OwnerName::parse(owner).digits.is_empty() && self.apex.is_none() =>
            {
                if self.servers.len() < MAX_ADDRESSES {
                    self.servers.push(server.clone());
                }
            }
            // dig prints the signature of its transfer.
            Data::Other(kind) if kind == "ANY" || kind == "TSIG" => {}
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
            _ => {
                if let Err(cause) = self.add_number_record(line, &record) {
                    findings.report_lost(line, cause);
                }
            }
        }
    }

    fn add_number_record(
        &mut self,
        line: u64,
        Record { owner, ttl, data }: &Record,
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
            Data::Naptr(naptr) => self.profiles.of_naptr(naptr, owner_kind)?,
            Data::Cname(target) => (self.profiles.of_name("cname", target)?, None),
            Data::Ns(server) if !name.is_wildcard => (self.profiles.of_name("ns", server)?, None),
            _ => return Err("a wildcard cannot be delegated".into()),
        };
        self.min_ttl = self.min_ttl.into_iter().chain(*ttl).min();
        let rn = rn.map_or(0, EntityId::bits);
        let line = line.try_into().unwrap_or(u32::MAX);
        let (list, digits) = match digits {
            None => (&mut self.root_wildcard, first_digit(1)),
            Some(digits) if is_prefix => (&mut self.prefixes, digits),
            Some(digits) => (&mut self.numbers, digits),
        };
        list.push(Item { digits, rn, profile, line });
        Ok(())
    }

    pub(super) fn finish(mut self, findings: &mut Findings<'_>) -> Result<Zone, ConvertError> {
        for (line, owner) in self.addresses {
            if self.servers.contains(&owner) {
                findings.warn(line, format!("a card gives no address for {owner}; if a parent delegates the zone, name its servers in another zone"));
            } else {
                findings.report_lost(line, "a card serves no address record");
            }
        }
        let item_count = self.numbers.len() + self.prefixes.len() + self.root_wildcard.len();
        let apex = self.apex.filter(|_| item_count > 0).ok_or(ConvertError::NoNumbers)?;
        for items in [&mut self.numbers, &mut self.prefixes] {
            items.sort_unstable_by_key(|item| (item.digits, item.line));
        }
        let is_outside = |server: &&String| !server.ends_with(&format!(".{apex}"));
        let name_server =
            self.servers.iter().filter(is_outside).find_map(|server| server.parse().ok());
        let suffix = apex.parse().map_err(|_| ConvertError::Suffix(apex))?;
        let Self { min_ttl: ttl, profiles, numbers, prefixes, root_wildcard, .. } = self;
        Ok(Zone { suffix, name_server, ttl, profiles, numbers, prefixes, root_wildcard })
    }
}

fn first_digit(digit: u64) -> Digits {
    Digits::from_value(digit).expect("it is 1 to 9")
}
