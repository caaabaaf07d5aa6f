//! Sorts a zone's records, as they are read, into those of numbers, of prefixes and of the zone itself.

use enumd_config::{Digits, Domain, EntityId, Number};

use super::profile::{Owner, Profiles};
use super::{ConvertError, Findings, Item};
use crate::zone::{Data, Record};

const OF_DNSSEC: [&str; 8] =
    ["RRSIG", "NSEC", "NSEC3", "NSEC3PARAM", "DNSKEY", "CDS", "CDNSKEY", "ZONEMD"];
/// Far more than a zone's servers have.
const MAX_ADDRESSES: usize = 10_000;

/// All that is kept of a zone.
pub(super) struct Zone {
    pub suffix: Domain,
    pub name_server: Option<Domain>,
    pub ttl: Option<u32>,
    pub profiles: Profiles,
    /// Each of these two is in order of digits, and then of lines.
    pub numbers: Vec<Item>,
    /// Wildcards and delegations.
    pub prefixes: Vec<Item>,
    /// The records of a wildcard with no digits. Theirs mean nothing.
    pub of_everything: Vec<Item>,
}

impl Zone {
    /// No prefix is empty, so a wildcard with no digits becomes one for each first digit.
    pub(super) fn spread_wildcard(&mut self) {
        for digits in (1..=9).map(first_digit) {
            let at = self.prefixes.partition_point(|item| item.digits < digits);
            if self.prefixes.get(at).is_none_or(|item| item.digits != digits) {
                let items = self.of_everything.iter().map(|&item| Item { digits, ..item });
                self.prefixes.splice(at..at, items);
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Intake {
    pub soa_count: usize,
    apex: Option<String>,
    /// The SOA's server, and then those of the NS records.
    servers: Vec<String>,
    /// The owners of address records, each with its line.
    addresses: Vec<(u64, String)>,
    /// Whether the numbers' names have the label `i`.
    is_branched: Option<bool>,
    is_signed: bool,
    has_inner_alias: bool,
    least_ttl: Option<u32>,
    profiles: Profiles,
    numbers: Vec<Item>,
    prefixes: Vec<Item>,
    of_everything: Vec<Item>,
}

/// An owner, taken apart.
struct Name<'a> {
    is_wildcard: bool,
    is_branched: bool,
    digits: Vec<u8>,
    /// What follows the labels of the number.
    base: &'a str,
}

impl<'a> Name<'a> {
    fn of(owner: &'a str) -> Self {
        let mut base = owner.strip_prefix("*.").unwrap_or(owner);
        let (is_wildcard, mut is_branched, mut digits) =
            (base.len() < owner.len(), false, Vec::new());
        loop {
            match base.as_bytes() {
                [digit @ b'0'..=b'9', b'.', ..] => digits.push(*digit),
                [b'i', b'.', ..] if !is_branched => is_branched = true,
                _ => break,
            }
            base = &base[2..];
        }
        digits.reverse();
        Self { is_wildcard, is_branched, digits, base }
    }
}

impl Intake {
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
                (self.apex, self.soa_count) = (Some(owner.clone()), self.soa_count + 1);
                self.servers.extend(self.servers.is_empty().then(|| server.clone()));
            }
            Data::Soa(_) => findings
                .lose(line, "this begins another zone; convert each zone from a file of its own"),
            Data::Ns(server)
                if is_apex || Name::of(owner).digits.is_empty() && self.apex.is_none() =>
            {
                self.servers.extend((self.servers.len() < MAX_ADDRESSES).then(|| server.clone()));
            }
            // dig prints the signature of its transfer.
            Data::Other(kind) if kind == "ANY" || kind == "TSIG" => {}
            Data::Other(kind) if OF_DNSSEC.contains(&kind.as_str()) => {
                if !std::mem::replace(&mut self.is_signed, true) {
                    findings.warn(line, "the zone is signed, and cards do not sign; have its parent drop the DS record before the move");
                }
            }
            Data::Other(kind)
                if (kind == "A" || kind == "AAAA") && self.addresses.len() < MAX_ADDRESSES =>
            {
                self.addresses.push((line, owner.clone()));
            }
            Data::Other(kind) => findings.lose(line, format!("a card serves no {kind} record")),
            _ => self
                .take_of_number(line, &record)
                .unwrap_or_else(|cause| findings.lose(line, cause)),
        }
    }

    fn take_of_number(
        &mut self,
        line: u64,
        Record { owner, ttl, data }: &Record,
    ) -> Result<(), String> {
        let name = Name::of(owner);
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
        if name.base != Name::of(apex).base || !owner.ends_with(apex.as_str()) {
            return Err(format!("{owner} is no number under {apex}"));
        } else if *self.is_branched.get_or_insert(name.is_branched) != name.is_branched {
            return Err("a card gives a number the same records with the label i and without, and the zone has both trees".into());
        }
        let of = digits.filter(|_| !is_prefix).map_or(Owner::Wildcard, Owner::Number);
        let (profile, rn) = match data {
            Data::Naptr(naptr) => self.profiles.of_naptr(naptr, of)?,
            Data::Cname(target) => (self.profiles.of_name("cname", target)?, None),
            Data::Ns(server) if !name.is_wildcard => (self.profiles.of_name("ns", server)?, None),
            _ => return Err("a wildcard cannot be delegated".into()),
        };
        self.least_ttl = self.least_ttl.into_iter().chain(*ttl).min();
        let (rn, line) = (rn.map_or(0, EntityId::bits), line.try_into().unwrap_or(u32::MAX));
        let (list, digits) = match digits {
            None => (&mut self.of_everything, first_digit(1)),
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
                findings.lose(line, "a card serves no address record");
            }
        }
        let apex = self
            .apex
            .filter(|_| self.numbers.len() + self.prefixes.len() + self.of_everything.len() > 0)
            .ok_or(ConvertError::NoNumbers)?;
        for items in [&mut self.numbers, &mut self.prefixes] {
            items.sort_unstable_by_key(|item| (item.digits, item.line));
        }
        let is_outside = |server: &&String| !server.ends_with(&format!(".{apex}"));
        let name_server =
            self.servers.iter().filter(is_outside).find_map(|server| server.parse().ok());
        let suffix = apex.parse().map_err(|_| ConvertError::Suffix(apex))?;
        let Self { least_ttl: ttl, profiles, numbers, prefixes, of_everything, .. } = self;
        Ok(Zone { suffix, name_server, ttl, profiles, numbers, prefixes, of_everything })
    }
}

fn first_digit(digit: u64) -> Digits {
    Digits::from_value(digit).expect("it is 1 to 9")
}
