//! The values in the rows of the tables. Each is a copy of the type that `enumd-config` had in
//! release 1.0, so that those are free to change, and the compiler says when one has.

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
                Self { $($field: value.$field.into()),* }
            }
        }
    };
    (enum $name:ident { $($variant:ident $(($value:ident: $type:ty))?),* }) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum $name { $($variant $(($type))?),* }

        impl From<tables::$name> for $name {
            fn from(value: tables::$name) -> Self {
                match value { $(tables::$name::$variant $(($value))? => Self::$variant $(($value.into()))?),* }
            }
        }

        impl From<$name> for tables::$name {
            fn from(value: $name) -> Self {
                match value { $($name::$variant $(($value))? => Self::$variant $(($value.into()))?),* }
            }
        }
    };
}

frozen! { enum Dialect { Eagle, Standard } }
frozen! { enum NaptrService { PstnTel, PstnSip, Sip } }
frozen! { enum Profile { Naptr(naptr: Naptr), Ns(target: Domain), Cname(target: Domain) } }
frozen! { struct BlockSelection { end: HexDigits, selection: Selection } }
frozen! { struct Card { inhibited: bool } }
frozen! { struct Host { address: IpAddr, local: bool } }

frozen! {
    struct Connection { location: Location, address: SocketAddr, host: Option<Domain>, open: bool }
}

frozen! {
    struct Options {
        max_key_digits: u8,
        congestion_levels: [u8; 2],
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
        thermal_levels: [u8; 2],
        hourly_reports: bool,
        daily_reports: bool,
    }
}

// The next three hold less than the types of today. `rows` gives them only values that they can hold.

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Naptr {
    service: NaptrService,
    preferred: bool,
    uri_domain: Option<Domain>,
    replacement: Option<Domain>,
    prefix: Option<HexDigits>,
}

impl From<tables::Naptr> for Naptr {
    fn from(naptr: tables::Naptr) -> Self {
        let tables::FixedForm { service, uri_domain, replacement, prefix } =
            naptr.fixed_form().cloned().unwrap_or_default();
        let (service, preferred) = (service.into(), naptr.is_preferred());
        Self { service, preferred, uri_domain, replacement, prefix }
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

impl From<tables::Suffix> for Suffix {
    fn from(_: tables::Suffix) -> Self {
        Self
    }
}

impl From<Suffix> for tables::Suffix {
    fn from(Suffix: Suffix) -> Self {
        Self::default()
    }
}
