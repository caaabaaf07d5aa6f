//! Profiles, which say what a record holds, and selections, which say who gets which.

use enumd_rules::regexp;

use crate::naptr::{Regexp, ServiceField, UriTemplate};
use crate::{Domain, HexDigits, ProfileName};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordType {
    Naptr,
    Ns,
    Cname,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NaptrService {
    #[default]
    PstnTel,
    PstnSip,
    Sip,
}

/// One of EAGLE's three forms of URI.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FixedForm {
    pub service: NaptrService,
    /// RRDOMAIN: the host of a SIP URI. The SIP services always have one.
    pub uri_domain: Option<Domain>,
    /// RPDOMAIN.
    pub replacement: Option<Domain>,
    pub prefix: Option<HexDigits>,
}

/// Where a record's regexp comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rule {
    Fixed(FixedForm),
    Uri(UriTemplate),
    Regexp(Regexp),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Naptr {
    pub rule: Rule,
    /// Without it, the rule implies one.
    pub service: Option<ServiceField>,
    pub order: u16,
    pub preference: u16,
}

impl Default for Naptr {
    fn default() -> Self {
        let rule = Rule::Fixed(FixedForm::default());
        Self { rule, service: None, order: Self::ORDER, preference: Self::preference_for(false) }
    }
}

impl Naptr {
    /// What EAGLE gives every record.
    pub const ORDER: u16 = 10;

    /// What EAGLE's PREF stands for.
    pub fn preference_for(preferred: bool) -> u16 {
        if preferred { 10 } else { 100 }
    }

    pub fn is_preferred(&self) -> bool {
        self.preference == Self::preference_for(true)
    }

    pub fn fixed_form(&self) -> Option<&FixedForm> {
        if let Rule::Fixed(form) = &self.rule { Some(form) } else { None }
    }

    /// Whether EAGLE's parameters say all of it.
    pub fn is_eagles(&self) -> bool {
        self.fixed_form().is_some()
            && (&self.service, self.order) == (&None, Self::ORDER)
            && self.preference == Self::preference_for(self.is_preferred())
    }

    /// What the record says that it offers. Nothing, if none is given and the rule implies none.
    pub fn service_field(&self) -> Option<&str> {
        if let Some(given) = &self.service {
            return Some(given.as_str());
        }
        let example = match &self.rule {
            Rule::Fixed(form) => {
                return Some(match form.service {
                    NaptrService::Sip => "E2U+SIP",
                    NaptrService::PstnTel => "E2U+pstn:tel",
                    NaptrService::PstnSip => "E2U+pstn:sip",
                });
            }
            Rule::Uri(template) => template.as_str(),
            Rule::Regexp(rule) => regexp::split(rule.as_str())?.1,
        };
        match example.split_once(':')?.0.to_ascii_lowercase().as_str() {
            "sip" | "sips" => Some("E2U+sip"),
            "tel" => Some("E2U+pstn:tel"),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Profile {
    Naptr(Naptr),
    Ns(Domain),
    Cname(Domain),
}

impl Profile {
    pub fn naptr(&self) -> Option<&Naptr> {
        if let Self::Naptr(naptr) = self { Some(naptr) } else { None }
    }

    pub fn record_type(&self) -> RecordType {
        match self {
            Self::Naptr(_) => RecordType::Naptr,
            Self::Ns(_) => RecordType::Ns,
            Self::Cname(_) => RecordType::Cname,
        }
    }
}

/// The profiles of an entity or a block, PRN1 to PRN10. At least one is set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection(pub [Option<ProfileName>; Self::SLOTS]);

impl Selection {
    pub const MAX_NAPTRS: usize = 8;
    /// An NS, a CNAME and the NAPTRs.
    pub const SLOTS: usize = 2 + Self::MAX_NAPTRS;
    /// PRN1 to PRN4.
    pub const EAGLE_SLOTS: usize = 4;

    /// The type of profile that a slot holds.
    pub fn holds(slot: usize) -> RecordType {
        match slot {
            0 => RecordType::Ns,
            1 => RecordType::Cname,
            _ => RecordType::Naptr,
        }
    }

    /// The slots up to the last that is set, and EAGLE's at least.
    pub fn width(&self) -> usize {
        self.0.iter().rposition(Option::is_some).map_or(0, |last| last + 1).max(Self::EAGLE_SLOTS)
    }

    pub fn uses(&self, profile: &ProfileName) -> bool {
        self.0.iter().flatten().any(|name| name == profile)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockSelection {
    pub end: HexDigits,
    pub selection: Selection,
}
