//! Profiles, which say what a record holds, and selections, which say who gets which.

use enumd_rules::regexp;

use super::fields::{FieldDeclaration, Row, TaggedFields, fields, single_field_row};
use crate::format::Format;
use crate::naptr::{Regexp, ServiceField, UriTemplate};
use crate::value::{Value, keywords};
use crate::{Domain, HexDigits, ProfileName};

keywords! {
    pub enum RecordType {
        Naptr = "naptr" since V1,
        Ns = "ns" since V1,
        Cname = "cname" since V1,
    }
}

keywords! {
    #[derive(Default)]
    pub enum NaptrService {
        #[default]
        PstnTel = "pstntel" since V1,
        PstnSip = "pstnsip" since V1,
        Sip = "sip" since V1,
    }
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
    /// If this is not set, the rule implies a service.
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
    /// The order that EAGLE gives every record.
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

    /// Whether EAGLE's own parameters can express this profile.
    pub fn is_eagle_compatible(&self) -> bool {
        self.fixed_form().is_some()
            && (&self.service, self.order) == (&None, Self::ORDER)
            && self.preference == Self::preference_for(self.is_preferred())
    }

    /// The record's service field. `None` if no service is given and the rule implies none.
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
    pub fn type_of_slot(slot: usize) -> RecordType {
        match slot {
            0 => RecordType::Ns,
            1 => RecordType::Cname,
            _ => RecordType::Naptr,
        }
    }

    /// The number of slots up to the last that is set, but at least EAGLE's four.
    pub fn width(&self) -> usize {
        self.0.iter().rposition(Option::is_some).map_or(0, |last| last + 1).max(Self::EAGLE_SLOTS)
    }

    pub fn uses(&self, profile: &ProfileName) -> bool {
        self.0.iter().flatten().any(|name| name == profile)
    }
}

/// The slots' names with commas between them, up to the last that is set.
impl Value for Selection {
    fn to_text(&self) -> String {
        self.0.each_ref().map(Value::to_text).join(",").trim_end_matches(',').into()
    }

    fn from_text(text: &str) -> Result<Self, String> {
        let mut selection = Self::default();
        for (slot, name) in text.split(',').enumerate() {
            *selection.0.get_mut(slot).ok_or("it has too many slots")? = Value::from_text(name)?;
        }
        Ok(selection)
    }
}

single_field_row!(Selection, "profiles" since V1);

fields! {
    pub struct BlockSelection {
        tag 1 since V1: end: HexDigits = "0".parse().expect("a hex digit");
        tag 2 since V1: selection: Selection = Selection::default();
    }
}

fields! {
    /// A [`Profile`] of any type, laid flat as it is stored.
    struct ProfileFields {
        tag 1 since V1: rtype: RecordType = RecordType::Naptr;
        tag 2 since V1: sparm: NaptrService = NaptrService::PstnTel;
        tag 3 since V1: rrdomain: Option<Domain> = None;
        tag 4 since V1: rpdomain: Option<Domain> = None;
        tag 5 since V1: prefix: Option<HexDigits> = None;
        tag 6 since V1: preference: u16 = Naptr::preference_for(false);
        tag 7 since V2: order: u16 = Naptr::ORDER;
        tag 8 since V2: service: Option<ServiceField> = None;
        tag 9 since V2: uri: Option<UriTemplate> = None;
        tag 10 since V2: regexp: Option<Regexp> = None;
    }
}

impl From<&Profile> for ProfileFields {
    fn from(profile: &Profile) -> Self {
        let base = Self { rtype: profile.record_type(), ..Self::default() };
        let Naptr { rule, service, order, preference } = match profile.clone() {
            Profile::Naptr(naptr) => naptr,
            Profile::Ns(target) | Profile::Cname(target) => {
                return Self { rpdomain: Some(target), ..base };
            }
        };
        let base = Self { service, order, preference, ..base };
        match rule {
            Rule::Fixed(FixedForm { service, uri_domain, replacement, prefix }) => {
                Self { sparm: service, rrdomain: uri_domain, rpdomain: replacement, prefix, ..base }
            }
            Rule::Uri(uri) => Self { uri: Some(uri), ..base },
            Rule::Regexp(regexp) => Self { regexp: Some(regexp), ..base },
        }
    }
}

impl Row for Profile {
    fn declarations() -> Vec<FieldDeclaration> {
        ProfileFields::declarations()
    }

    fn to_tagged(&self) -> TaggedFields {
        ProfileFields::from(self).to_tagged()
    }

    fn from_tagged(fields: &[(u32, String)]) -> Result<Self, String> {
        let flat = ProfileFields::from_tagged(fields)?;
        let target = flat.rpdomain.clone().ok_or("the profile has no rpdomain");
        let rule = match (flat.rtype, flat.uri, flat.regexp) {
            (RecordType::Ns, ..) => return Ok(Self::Ns(target?)),
            (RecordType::Cname, ..) => return Ok(Self::Cname(target?)),
            (RecordType::Naptr, Some(uri), _) => Rule::Uri(uri),
            (RecordType::Naptr, None, Some(regexp)) => Rule::Regexp(regexp),
            (RecordType::Naptr, None, None) => Rule::Fixed(FixedForm {
                service: flat.sparm,
                uri_domain: flat.rrdomain,
                replacement: flat.rpdomain,
                prefix: flat.prefix,
            }),
        };
        let ProfileFields { service, order, preference, .. } = flat;
        Ok(Self::Naptr(Naptr { rule, service, order, preference }))
    }

    fn first_format(&self) -> Format {
        ProfileFields::from(self).first_format()
    }
}
