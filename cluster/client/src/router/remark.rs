//! Why a request was not looked up, or why something that ENUM gave was not used.

use crate::lookup::Skipped;
use crate::uri::UriError;

/// A reason behind a [`Decision`](super::Decision). Its `Display` is a sentence for a log.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
#[non_exhaustive]
pub enum Remark {
    #[display("no lookup was made: the URI is a GRUU (;gr), which names one device")]
    Gruu,
    #[display("no lookup was made: the URI's host is not the home domain")]
    OtherDomain,
    #[display("no lookup was made: the URI lacks user=phone, which is enforced")]
    NoUserPhone,
    #[display("no lookup was made: the URI holds no number of 2 to 20 digits")]
    NoNumber,
    #[display("no lookup was made: the number is a local one, and only global ones are looked up")]
    LocalNumber,
    #[display("{name} has no NAPTR records")]
    NoRecords {
        name: String,
    },
    #[display("{name} has no record of sip, pstn:sip or pstn:tel; it offers {}", services.join(" "))]
    OtherServices {
        name: String,
        services: Vec<String>,
    },
    Skipped(Skipped),
    #[display("dropped {uri}: {error}{}", if uri.contains("%40") { "; a card writes %40 for @ while encodeat=yes" } else { "" })]
    Unparsable {
        uri: String,
        error: UriError,
    },
    #[display(
        "dropped {uri}: the request has npdi, so only a SIP URI with no portability data may replace it"
    )]
    AlreadyDipped {
        uri: String,
    },
    #[display("the rewrite loses {}, as its user is no number", parameters.join(" and "))]
    LostParameters {
        parameters: Vec<String>,
    },
}
