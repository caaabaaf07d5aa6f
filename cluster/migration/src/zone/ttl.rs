//! Gives each record the TTL that BIND gives it.

use std::mem::{Discriminant, discriminant};

use super::Data;

/// A greater TTL counts as 0 (RFC 2181, section 8).
const MAX_TTL: u32 = i32::MAX.cast_unsigned();

/// Reads seconds, or a time with units such as `1h30m`.
pub(super) fn parse(word: &[u8]) -> Option<u32> {
    let mut parts = str::from_utf8(word).ok()?.split_inclusive(char::is_alphabetic);
    parts.try_fold(0_u32, |sum, part| {
        let count = part.trim_end_matches(char::is_alphabetic);
        let unit = match part[count.len()..].to_ascii_lowercase().as_str() {
            "" | "s" => 1,
            "m" => 60,
            "h" => 3600,
            "d" => 86_400,
            "w" => 604_800,
            _ => return None,
        };
        sum.checked_add(count.parse::<u32>().ok()?.checked_mul(unit)?)
    })
}

/// The TTLs that earlier entries pass on to later ones.
#[derive(Default)]
pub(super) struct InheritedTtls {
    /// From `$TTL`, or from the minimum of an SOA that had no TTL to inherit.
    pub default: Option<u32>,
    previous_record: Option<u32>,
    /// The TTL of the present owner's first record of each type.
    of_types: Vec<(Discriminant<Data>, u32)>,
}

impl InheritedTtls {
    pub(super) fn begin_owner(&mut self) {
        self.of_types.clear();
    }

    /// The TTL of the next record, which may state one.
    pub(super) fn resolve(&mut self, stated: Option<u32>, data: &Data) -> Option<u32> {
        if let Data::Soa { minimum, .. } = data
            && stated.or(self.default).or(self.previous_record).is_none()
        {
            self.default = *minimum;
        }
        let own = stated.or(self.default).or(self.previous_record)?;
        let own = if own > MAX_TTL { 0 } else { own };
        let record_type = discriminant(data);
        let ttl = match self.of_types.iter().find(|(other, _)| *other == record_type) {
            _ if matches!(data, Data::Other(_)) => own,
            Some(&(_, first)) => first,
            None => {
                self.of_types.push((record_type, own));
                own
            }
        };
        self.previous_record = Some(ttl);
        Some(ttl)
    }
}
