//! The rows of the tables in format 1, and their conversions from and to today's types.
//!
//! A field that was added later gets its default when a row is read. A row is written so only if
//! format 1 can hold it: see `stored_row.rs`.

#![allow(clippy::needless_update, reason = "later fields get their defaults")]

use std::net::{IpAddr, SocketAddr};

use enumd_config::{Domain, HexDigits, Location, ProfileName, tables};
use serde::{Deserialize, Serialize};

/// Declares a stored type, and converts it from and to the type of the same name in `tables`.
macro_rules! frozen {
    (struct $name:ident { $($field:ident: $type:ty),* $(,)? }) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub struct $name { $($field: $type),* }

        impl From<tables::$name> for $name {
            fn from(value: tables::$name) -> Self {
                Self { $($field: value.$field.into()),* }
            }
        }

        impl From<$name> for tables::$name {
            fn from(value: $name) -> Self {
                Self { $($field: value.$field.into(),)* ..Self::default() }
            }
        }
    };
    (enum $name:ident { $($variant:ident $(($value:ident: $type:ty))?),* }) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum $name { $($variant $(($type))?),* }

        impl From<tables::$name> for $name {
            fn from(value: tables::$name) -> Self {
                match value {
                    $(tables::$name::$variant $(($value))? => Self::$variant $(($value.into()))?,)*
                    #[allow(unreachable_patterns, reason = "for the words of later formats")]
                    _ => unreachable!("a row with a later word is tagged"),
                }
            }
        }

        impl From<$name> for tables::$name {
            fn from(value: $name) -> Self {
                match value { $($name::$variant $(($value))? => Self::$variant $(($value.into()))?),* }
            }
        }
    };
}
pub(crate) use frozen;

frozen! { enum Dialect { Eagle, Standard } }
frozen! { enum NaptrService { PstnTel, PstnSip, Sip } }
frozen! { enum Profile { Naptr(naptr: Naptr), Ns(target: Domain), Cname(target: Domain) } }
frozen! { struct BlockSelection { end: HexDigits, selection: Selection } }
frozen! { struct Card { inhibited: bool } }

frozen! {
    struct Connection { location: Location, address: SocketAddr, host: Option<Domain>, open: bool }
}

/// Declares format 1's row of options, which is a part of today's.
macro_rules! options {
    ($($field:ident: $type:ty,)*) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub struct Options { $($field: $type),* }

        impl Options {
            pub(crate) fn of(options: &tables::Options) -> Self {
                Self { $($field: options.$field.to_owned().into()),* }
            }

            pub(crate) fn apply_to(self, options: &mut tables::Options) {
                $(options.$field = self.$field.into();)*
            }
        }
    };
}

options! {
    max_key_digits: u8,
    congestion_level_1: u8,
    congestion_level_2: u8,
    congestion_notices: bool,
    congestion_code: u8,
    exclude_sp: bool,
    rn_context: bool,
    include_prefix: bool,
    dialect: Dialect,
    encode_at: bool,
    label_set: bool,
    ttl: u32,
    name_server: Domain,
    card_rate: u32,
    country_code: Option<HexDigits>,
    thermal_level_1: u8,
    thermal_level_2: u8,
    hourly_reports: bool,
    daily_reports: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    address: IpAddr,
    is_local: bool,
}

impl From<tables::Host> for Host {
    fn from(host: tables::Host) -> Self {
        Self { address: host.address, is_local: host.host_type == tables::HostType::Local }
    }
}

impl From<Host> for tables::Host {
    fn from(Host { address, is_local }: Host) -> Self {
        let host_type = if is_local { tables::HostType::Local } else { tables::HostType::Remote };
        Self { address, host_type, ..Self::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Naptr {
    service: NaptrService,
    preferred: bool,
    uri_domain: Option<Domain>,
    replacement: Option<Domain>,
    prefix: Option<HexDigits>,
}

impl Naptr {
    pub(crate) fn can_hold(naptr: &tables::Naptr) -> bool {
        tables::Naptr::from(Self::from(naptr.clone())) == *naptr
    }
}

impl From<tables::Naptr> for Naptr {
    fn from(naptr: tables::Naptr) -> Self {
        let tables::FixedForm { service, uri_domain, replacement, prefix } =
            naptr.fixed_form().cloned().unwrap_or_default();
        let preferred = naptr.is_preferred();
        Self { service: service.into(), preferred, uri_domain, replacement, prefix }
    }
}

impl From<Naptr> for tables::Naptr {
    fn from(Naptr { service, preferred, uri_domain, replacement, prefix }: Naptr) -> Self {
        let form = tables::FixedForm { service: service.into(), uri_domain, replacement, prefix };
        let preference = Self::preference_for(preferred);
        Self { rule: tables::Rule::Fixed(form), preference, ..Self::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection([Option<ProfileName>; 4]);

impl Selection {
    pub(crate) fn can_hold(selection: &tables::Selection) -> bool {
        selection.0[4..].iter().all(Option::is_none)
    }
}

impl From<tables::Selection> for Selection {
    fn from(tables::Selection([first, second, third, fourth, ..]): tables::Selection) -> Self {
        Self([first, second, third, fourth])
    }
}

impl From<Selection> for tables::Selection {
    fn from(selection: Selection) -> Self {
        let mut slots = selection.0.into_iter();
        Self(std::array::from_fn(|_| slots.next().flatten()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Suffix;

impl Suffix {
    /// Release 1.0 would not take a domain's first labels for a part of each number.
    pub(crate) fn can_hold(domain: &Domain, suffix: &tables::Suffix) -> bool {
        let starts_number = matches!(
            domain.as_str().as_bytes(),
            [b'0'..=b'9' | b'i'] | [b'0'..=b'9' | b'i', b'.', ..]
        );
        suffix.country.is_none() && !starts_number
    }
}
