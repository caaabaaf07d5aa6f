//! The alarms and information messages, by EAGLE's numbers and with its severities.

use enumd_api::Severity::{self, *};
use enumd_config::ConnectionName;
use serde::{Deserialize, Serialize};

/// What an alarm is about. Each has at most one standing, which a graver or milder one replaces.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Subject {
    System,
    Stream,
    Threshold,
    Capacity,
    Temperature,
    Fill,
    Progress,
    Integrity,
    Loading,
    Connection(ConnectionName),
}

impl Subject {
    /// The alarm that says that all is well again.
    pub(super) fn cleared(&self) -> u16 {
        match self {
            Self::System => 121,
            Self::Stream => 250,
            Self::Threshold => 126,
            Self::Capacity => 129,
            Self::Temperature => 79,
            Self::Fill => 447,
            Self::Progress | Self::Integrity | Self::Loading => 445,
            Self::Connection(_) => 85,
        }
    }
}

pub(crate) static UAMS: &[(u16, Severity, &str)] = &[
    (77, Critical, "Card is too hot, and has stopped answering"),
    (78, Major, "Card is hotter than it should be"),
    (79, Normal, "Card temperature is normal again"),
    (84, Major, "Connection is unavailable"),
    (85, Normal, "Connection is available"),
    (120, Critical, "ENUM system is not available"),
    (121, Normal, "ENUM system is available"),
    (122, Major, "Fewer than half of the cards are in service"),
    (123, Normal, "ENUM system is removed"),
    (124, Minor, "Rate is over congestion level 1"),
    (125, Major, "Rate is over congestion level 2"),
    (126, Normal, "Congestion has cleared"),
    (127, Critical, "Rate is over the card's capacity"),
    (129, Normal, "Rate is within the card's capacity again"),
    (132, Major, "Loading failed: data is missing"),
    (133, Major, "Loading failed: data cannot be read"),
    (134, Major, "Loading failed: bad checksum"),
    (136, Major, "Loading failed: the transfer timed out"),
    (250, Normal, "Number stream is available"),
    (261, Critical, "Number stream is lost; the card serves its last copy"),
    (400, Normal, "Card is deleted, and its alarms are cleared"),
    (423, Normal, "Card has restarted"),
    (442, Critical, "Database is at 90% of its capacity"),
    (443, Major, "Database fails its checksum"),
    (444, Minor, "Database differs from the other cards'"),
    (445, Normal, "Database is current"),
    (446, Major, "Database is at 80% of its capacity"),
    (447, Normal, "Database capacity alarm has cleared"),
    (448, Minor, "Database is being loaded in full"),
    (449, Major, "Database is catching up"),
    (451, Major, "Database needs a full reload"),
];

pub(crate) static UIMS: &[(u16, &str)] = &[
    (1120, "Alarm history is full; the oldest entries are dropped"),
    (1187, "Checksum mismatch in this card's copy"),
    (1188, "Digest mismatch with other cards"),
    (1238, "Full database reload has begun"),
    (1321, "A peer belongs to another system"),
    (1463, "Connection is established"),
    (1464, "Connection is terminated"),
    (1465, "Card's rate is exceeded"),
    (1466, "Default profile is not of the queried type"),
    (1467, "Message cannot be decoded"),
    (1468, "Query has unsupported values"),
    (1469, "Query from outside the ACL is discarded"),
    (1471, "Selection has no profile of the queried type"),
];

/// A newer card may report an alarm that this one does not know.
pub(crate) fn describe(uam: u16) -> (Severity, &'static str) {
    UAMS.iter()
        .find(|(number, ..)| *number == uam)
        .map_or((Major, "Unknown alarm"), |(_, severity, text)| (*severity, text))
}

/// The information message that goes with an alarm.
pub(super) fn companion(uam: u16) -> Option<u16> {
    [(84, 1464), (85, 1463), (127, 1465), (443, 1187), (444, 1188), (451, 1238)]
        .into_iter()
        .find(|(of, _)| *of == uam)
        .map(|(_, uim)| uim)
}
