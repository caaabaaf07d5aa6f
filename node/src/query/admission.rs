//! Whether the card's rate and state allow a query to be answered.

use super::protocol::{Reason, Screening};

/// The card's rate limit and state at the moment when a batch of queries arrived.
pub(crate) trait Gate {
    /// Takes up to `wanted` queries from the rate limit, and returns how many it took.
    fn take_from_rate(&self, wanted: usize) -> usize;
    /// Counts a discard, and returns whether the client is to be told of this one.
    fn notice_is_due(&self) -> bool;
    fn availability(&self) -> Availability;
}

/// A gate that lets everything through.
pub(crate) struct Unlimited;

impl Gate for Unlimited {
    fn take_from_rate(&self, wanted: usize) -> usize {
        wanted
    }

    fn notice_is_due(&self) -> bool {
        false
    }

    fn availability(&self) -> Availability {
        Availability::InService
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Availability {
    InService,
    /// The card is not IS-NR.
    OutOfService,
    /// The connection is CLOSING.
    Closing,
}

impl Availability {
    /// Turns away every valid request, unless the card is in service.
    #[inline]
    pub(super) fn apply_to(self, screening: Screening) -> Screening {
        let refusal = match self {
            Self::InService => return screening,
            Self::OutOfService => Reason::OutOfService,
            Self::Closing => Reason::Closing,
        };
        match screening {
            Screening::Ignore => screening,
            Screening::Reply(reason) if reason.is_bad_message() => screening,
            Screening::Reply(_) | Screening::Lookup => Screening::Reply(refusal),
        }
    }
}

/// How far a packet got.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Admission {
    #[default]
    AclDenied,
    OverRate,
    Screened(Screening),
}
