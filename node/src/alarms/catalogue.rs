//! The alarms (UAMs) and information messages (UIMs), with EAGLE's numbers and severities. Those
//! that EAGLE has no number for start at 9001.

use enumd_api::Severity::{self, *};
use enumd_config::{ConnectionName, Location};

macro_rules! catalogue {
    ($(#[$doc:meta])* $name:ident: $entry:ty { $($variant:ident = $number:literal => $value:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum $name {
            $($variant = $number,)*
        }

        impl $name {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn number(self) -> u16 {
                self as u16
            }

            pub(crate) fn describe(self) -> $entry {
                match self {
                    $(Self::$variant => $value,)*
                }
            }
        }
    };
}

catalogue! {
    /// An unsolicited alarm message: an alarm or, with the severity `Normal`, its clearing or an
    /// event.
    Uam: (Severity, &'static str) {
        CardIsolated = 13 => (Major, "Card is isolated from the system"),
        CardPresent = 14 => (Normal, "Card is present"),
        TooHot = 77 => (Critical, "Card is too hot, and has stopped answering"),
        Hot = 78 => (Major, "Card is hotter than it should be"),
        TemperatureNormal = 79 => (Normal, "Card temperature is normal again"),
        ConnectionUnavailable = 84 => (Major, "Connection is unavailable"),
        ConnectionAvailable = 85 => (Normal, "Connection is available"),
        SystemUnavailable = 120 => (Critical, "ENUM system is not available"),
        SystemAvailable = 121 => (Normal, "ENUM system is available"),
        SystemDegraded = 122 => (Major, "Fewer than half of the cards are in service"),
        SystemRemoved = 123 => (Normal, "ENUM system is removed"),
        CongestionLevel1 = 124 => (Minor, "Rate is over congestion level 1"),
        CongestionLevel2 = 125 => (Major, "Rate is over congestion level 2"),
        CongestionCleared = 126 => (Normal, "Congestion has cleared"),
        OverCapacity = 127 => (Critical, "Rate is over the card's capacity"),
        WithinCapacity = 129 => (Normal, "Rate is within the card's capacity again"),
        DataMissing = 132 => (Major, "Loading failed: data is missing"),
        DataUnreadable = 133 => (Major, "Loading failed: data cannot be read"),
        BadChecksum = 134 => (Major, "Loading failed: bad checksum"),
        TransferTimedOut = 136 => (Major, "Loading failed: the transfer timed out"),
        StreamAvailable = 250 => (Normal, "Number stream is available"),
        StreamLost = 261 => (Critical, "Number stream is lost; the card serves its last copy"),
        CardDeleted = 400 => (Normal, "Card is deleted, and its alarms are cleared"),
        CardRestarted = 423 => (Normal, "Card has restarted"),
        DatabaseAt90 = 442 => (Critical, "Database is at 90% of its capacity"),
        DatabaseCorrupt = 443 => (Major, "Database fails its checksum"),
        DatabaseDiffers = 444 => (Minor, "Database differs from the other cards'"),
        DatabaseCurrent = 445 => (Normal, "Database is current"),
        DatabaseAt80 = 446 => (Major, "Database is at 80% of its capacity"),
        DatabaseFillCleared = 447 => (Normal, "Database capacity alarm has cleared"),
        DatabaseReloading = 448 => (Minor, "Database is being loaded in full"),
        DatabaseCatchingUp = 449 => (Major, "Database is catching up"),
        DatabaseNeedsReload = 451 => (Major, "Database needs a full reload"),
        DiskHangs = 9001 => (Critical, "Disk does not answer, so the card takes no part in changes"),
        AppendsFail = 9002 => (Major, "Heartbeats passed and changes did not, so the card gave up the lead"),
        StallCleared = 9003 => (Normal, "Card takes part in changes again"),
        Duplicate = 9004 => (Critical, "Another process runs as this card"),
        DuplicateCleared = 9005 => (Normal, "No other process runs as this card"),
        TooStale = 9006 => (Critical, "Card has been behind for longer than maxstale, and has stopped answering"),
        StaleCleared = 9007 => (Normal, "Card is no longer out of service for being behind"),
        ChangeOverdue = 9008 => (Major, "A scheduled change is overdue"),
        OverdueCleared = 9009 => (Normal, "No scheduled change is overdue"),
        ClockSkewed = 9010 => (Major, "Card's clock is far from the voting cards'"),
        SkewCleared = 9011 => (Normal, "Card's clock agrees with the voting cards'"),
        FeedFailed = 9012 => (Major, "Feed is held up by an error"),
        FeedStopped = 9013 => (Major, "Feed is no longer followed"),
        FeedQuiet = 9014 => (Minor, "Feed has had no file for too long"),
        FeedCleared = 9015 => (Normal, "Feed is up to date"),
        CertificateExpiring = 9016 => (Major, "Card's certificate expires soon"),
        CertificateRefusable = 9017 => (Critical, "Card's certificate has expired, or would be refused"),
        CertificateNotLoaded = 9018 => (Major, "New certificate cannot be used, so the old one stays"),
        CertificateCleared = 9019 => (Normal, "Card's certificate is good"),
        ImportStalled = 9020 => (Major, "An import has stalled, and holds up others"),
        ImportCleared = 9021 => (Normal, "No import is stalled"),
        DatesAhead = 9022 => (Major, "The last change is dated ahead of the clocks"),
        DatesCleared = 9023 => (Normal, "Changes are dated by the clocks again"),
        RivalSystem = 9024 => (Critical, "Another system of the same descent is live, and may give other answers"),
        RivalCleared = 9025 => (Normal, "No other system of the same descent is heard"),
        LostChanges = 9026 => (Major, "Card had changes that the system lacks, and has saved them"),
        LostChangesCleared = 9027 => (Normal, "The saved changes are acknowledged"),
    }
}

catalogue! {
    /// An unsolicited information message: an event that is counted, and needs no clearing.
    Uim: &'static str {
        HistoryFull = 1120 => "Alarm history is full; the oldest entries are dropped",
        ChecksumMismatch = 1187 => "Checksum mismatch in this card's copy",
        DigestMismatch = 1188 => "Digest mismatch with other cards",
        ReloadBegun = 1238 => "Full database reload has begun",
        ForeignCard = 1321 => "A peer belongs to another system",
        ConnectionEstablished = 1463 => "Connection is established",
        ConnectionTerminated = 1464 => "Connection is terminated",
        RateExceeded = 1465 => "Card's rate is exceeded",
        DefaultLacksType = 1466 => "Default profile is not of the queried type",
        Undecodable = 1467 => "Message cannot be decoded",
        Unsupported = 1468 => "Query has unsupported values",
        AclDenied = 1469 => "Query from outside the ACL is discarded",
        SelectionLacksType = 1471 => "Selection has no profile of the queried type",
    }
}

impl Uam {
    /// Describes a UAM that another card reported. A later release may have numbers that this one
    /// lacks.
    pub(crate) fn describe_number(number: u16) -> (Severity, &'static str) {
        let known = Self::ALL.iter().find(|uam| uam.number() == number);
        known.map_or((Major, "Unknown alarm"), |uam| uam.describe())
    }

    /// The information message that is recorded together with this alarm.
    pub(super) fn companion_uim(self) -> Option<Uim> {
        match self {
            Self::ConnectionUnavailable => Some(Uim::ConnectionTerminated),
            Self::ConnectionAvailable => Some(Uim::ConnectionEstablished),
            Self::OverCapacity => Some(Uim::RateExceeded),
            Self::DatabaseCorrupt => Some(Uim::ChecksumMismatch),
            Self::DatabaseDiffers => Some(Uim::DigestMismatch),
            Self::DatabaseNeedsReload => Some(Uim::ReloadBegun),
            _ => None,
        }
    }
}

/// What an alarm is about. A subject has at most one active alarm, which a new one replaces. A card
/// lists its alarms in the order of these variants.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    System,
    /// Whether this card is in touch with a majority, and so receives changes.
    Stream,
    /// Whether this card can get changes onto a disk.
    Stall,
    /// Whether another process runs as this card.
    Duplicate,
    /// Whether a card of another system of the same descent is heard.
    Rival,
    /// Whether this card has saved changes that nobody has acknowledged.
    LostChanges,
    Staleness,
    Schedule,
    Clock,
    /// The query rate, against the two congestion levels.
    Congestion,
    /// The query rate, against the card's limit.
    RateLimit,
    Temperature,
    DatabaseFill,
    DatabaseProgress,
    DatabaseIntegrity,
    DatabaseLoading,
    Certificate,
    /// A feed, by name. Its alarms are the whole system's, and every card raises them alike.
    Feed(String),
    /// The open load. Like a feed's, its alarm is the whole system's.
    Import,
    /// Whether the clocks have reached the date of the last change. It is the whole system's too.
    Dates,
    Connection(ConnectionName),
    /// Whether another card is heard.
    Presence(Location),
}

impl Subject {
    /// The UAM that announces that this subject's alarm has cleared.
    pub(super) fn clearing_uam(&self) -> Uam {
        match self {
            Self::System => Uam::SystemAvailable,
            Self::Stream => Uam::StreamAvailable,
            Self::Stall => Uam::StallCleared,
            Self::Duplicate => Uam::DuplicateCleared,
            Self::Rival => Uam::RivalCleared,
            Self::LostChanges => Uam::LostChangesCleared,
            Self::Staleness => Uam::StaleCleared,
            Self::Schedule => Uam::OverdueCleared,
            Self::Clock => Uam::SkewCleared,
            Self::Certificate => Uam::CertificateCleared,
            Self::Import => Uam::ImportCleared,
            Self::Dates => Uam::DatesCleared,
            Self::Feed(_) => Uam::FeedCleared,
            Self::Presence(_) => Uam::CardPresent,
            Self::Congestion => Uam::CongestionCleared,
            Self::RateLimit => Uam::WithinCapacity,
            Self::Temperature => Uam::TemperatureNormal,
            Self::DatabaseFill => Uam::DatabaseFillCleared,
            Self::DatabaseProgress | Self::DatabaseIntegrity | Self::DatabaseLoading => {
                Uam::DatabaseCurrent
            }
            Self::Connection(_) => Uam::ConnectionAvailable,
        }
    }
}
