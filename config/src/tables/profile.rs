//! Profiles, which say what a record holds, and selections, which say who gets which.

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

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Naptr {
    pub service: NaptrService,
    pub preferred: bool,
    /// RRDOMAIN: the host of a SIP URI. The SIP services always have one.
    pub uri_domain: Option<Domain>,
    /// RPDOMAIN.
    pub replacement: Option<Domain>,
    pub prefix: Option<HexDigits>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Profile {
    Naptr(Naptr),
    Ns(Domain),
    Cname(Domain),
}

impl Profile {
    pub fn record_type(&self) -> RecordType {
        match self {
            Self::Naptr(_) => RecordType::Naptr,
            Self::Ns(_) => RecordType::Ns,
            Self::Cname(_) => RecordType::Cname,
        }
    }
}

/// The profiles of an entity or a block, PRN1 to PRN4. At least one is set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection(pub [Option<ProfileName>; 4]);

impl Selection {
    /// The type of profile that each slot holds.
    pub const SLOTS: [RecordType; 4] =
        [RecordType::Ns, RecordType::Cname, RecordType::Naptr, RecordType::Naptr];

    pub fn uses(&self, profile: &ProfileName) -> bool {
        self.0.iter().flatten().any(|name| name == profile)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockSelection {
    pub end: HexDigits,
    pub selection: Selection,
}
