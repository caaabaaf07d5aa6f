//! When an IMS core asks ENUM, and what it does with the result: Clearwater's reading of
//! 3GPP TS 24.229, 5.4.3.2 and 5.3.2.1.

mod remark;

pub use self::remark::Remark;
use crate::error::ResolveError;
use crate::lookup::{Contact, Found, Lookup, Portability, SkipReason, Suffix};
use crate::resolver::Resolver;
use crate::uri::{Host, TelUri, Uri};

/// Every service that gives a SIP or a tel URI to route a call on.
const SERVICES: &str = "+sip+pstn:sip+pstn:tel";

/// SIP status codes.
const NOT_FOUND: u16 = 404;
const ADDRESS_INCOMPLETE: u16 = 484;

/// Whether a URI stands for a telephone number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// A tel URI, or a SIP URI of the home domain with `user=phone`.
    Yes,
    /// A SIP URI of the home domain with a numeric user, unless `user=phone` is enforced.
    Potential,
    /// Any other, and every GRUU.
    No,
}

/// What to do with a request.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
pub enum Outcome {
    /// Replace the request URI, and go on.
    #[display("rewrite {_0}")]
    Rewrite(Uri),
    /// Forward the request to the BGCF, unchanged.
    #[display("bgcf")]
    Bgcf,
    /// Reject the request with this SIP status.
    #[display("reject {_0}")]
    Reject(u16),
    /// Go on with the request URI as it is.
    #[display("continue")]
    Continue,
}

/// An outcome, with its reasons.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    pub outcome: Outcome,
    pub remarks: Vec<Remark>,
}

/// The routing rules of one home domain.
#[derive(Clone, Debug)]
#[must_use]
pub struct Router {
    home_domain: Host,
    enforce_user_phone: bool,
    enforce_global_only_lookups: bool,
    lookup: Lookup,
}

impl Router {
    /// A router for `home_domain`, with neither of the `enforce_` rules set.
    pub fn new(home_domain: Host) -> Self {
        let lookup = Lookup::default().service(SERVICES.parse().expect("it is a list of services"));
        Self { home_domain, enforce_user_phone: false, enforce_global_only_lookups: false, lookup }
    }

    /// Looks a SIP URI up only if it has `user=phone`.
    pub fn enforce_user_phone(self, enforce_user_phone: bool) -> Self {
        Self { enforce_user_phone, ..self }
    }

    /// Looks a number up only if it is global.
    pub fn enforce_global_only_lookups(self, enforce_global_only_lookups: bool) -> Self {
        Self { enforce_global_only_lookups, ..self }
    }

    /// Sets the domain under which numbers are looked up.
    pub fn suffix(self, suffix: Suffix) -> Self {
        Self { lookup: self.lookup.suffix(suffix), ..self }
    }

    /// Whether `uri` stands for a telephone number.
    pub fn classify(&self, uri: &Uri) -> Class {
        self.class_of(uri).unwrap_or(Class::No)
    }

    /// The error says why `uri` is not a telephone number.
    fn class_of(&self, uri: &Uri) -> Result<Class, Remark> {
        match uri {
            Uri::Tel(_) => Ok(Class::Yes),
            Uri::Sip(sip) if sip.is_gruu() => Err(Remark::Gruu),
            Uri::Sip(sip) if *sip.host() != self.home_domain => Err(Remark::OtherDomain),
            Uri::Sip(sip) if sip.is_phone() => Ok(Class::Yes),
            Uri::Sip(_) if uri.number().is_none() => Err(Remark::NoNumber),
            Uri::Sip(_) if self.enforce_user_phone => Err(Remark::NoUserPhone),
            Uri::Sip(_) => Ok(Class::Potential),
        }
    }

    /// The S-CSCF's decision on a request URI. An error means that ENUM could not be asked; to
    /// carry on all the same, use [`Self::untranslated`].
    pub async fn route(&self, resolver: &Resolver, uri: &Uri) -> Result<Outcome, ResolveError> {
        Ok(self.decide(resolver, uri).await?.outcome)
    }

    /// The same as [`Self::route`], with the reasons.
    pub async fn decide(&self, resolver: &Resolver, uri: &Uri) -> Result<Decision, ResolveError> {
        let mut remarks = Vec::new();
        let best = self.translation(resolver, uri, |_| true, &mut remarks).await?;
        let outcome = best.map_or_else(|| self.untranslated(uri), Outcome::Rewrite);
        Ok(Decision { outcome, remarks })
    }

    /// The S-CSCF's decision when ENUM has nothing for `uri`, or is not to be asked.
    pub fn untranslated(&self, uri: &Uri) -> Outcome {
        match self.classify(uri) {
            Class::Yes if self.is_resolvable(uri) => Outcome::Bgcf,
            Class::Yes => Outcome::Reject(ADDRESS_INCOMPLETE),
            Class::Potential | Class::No => Outcome::Continue,
        }
    }

    /// The I-CSCF's decision on a tel URI that the HSS does not know: a SIP URI from ENUM, or 404.
    pub async fn route_unknown_user(
        &self,
        resolver: &Resolver,
        tel: &TelUri,
    ) -> Result<Outcome, ResolveError> {
        let uri = Uri::Tel(tel.clone());
        let is_sip = |uri: &Uri| matches!(uri, Uri::Sip(_));
        let best = self.translation(resolver, &uri, is_sip, &mut Vec::new()).await?;
        Ok(best.map_or(Outcome::Reject(NOT_FOUND), Outcome::Rewrite))
    }

    fn is_resolvable(&self, uri: &Uri) -> bool {
        !self.enforce_global_only_lookups
            || uri.number().is_some_and(|number| number.starts_with('+'))
    }

    /// The number to look up, or why there is none.
    fn number_of(&self, uri: &Uri) -> Result<String, Remark> {
        self.class_of(uri)?;
        let number = uri.number().ok_or(Remark::NoNumber)?;
        self.is_resolvable(uri).then_some(number).ok_or(Remark::LocalNumber)
    }

    /// The best URI that ENUM offers in place of `uri`, of those that are wanted.
    async fn translation(
        &self,
        resolver: &Resolver,
        uri: &Uri,
        is_wanted: fn(&Uri) -> bool,
        remarks: &mut Vec<Remark>,
    ) -> Result<Option<Uri>, ResolveError> {
        let found = match self.number_of(uri) {
            Ok(number) => {
                self.lookup.find_global_or_local(resolver, &number).await?.ok_or(Remark::NoNumber)
            }
            Err(remark) => Err(remark),
        };
        let found = match found {
            Ok(found) => found,
            Err(remark) => {
                remarks.push(remark);
                return Ok(None);
            }
        };
        remarks.extend(remarks_on(&found));
        for contact in &found.contacts {
            match replacement(uri, contact) {
                Ok(mut best) if is_wanted(&best) => {
                    let parameters = best.carry_from(uri);
                    if !parameters.is_empty() {
                        remarks.push(Remark::LostParameters { parameters });
                    }
                    return Ok(Some(best));
                }
                Ok(_) => {}
                Err(remark) => remarks.push(remark),
            }
        }
        Ok(None)
    }
}

fn remarks_on(found: &Found) -> Vec<Remark> {
    let broken = found.skipped.iter().filter(|record| record.reason != SkipReason::Service);
    let mut remarks: Vec<_> = broken.cloned().map(Remark::Skipped).collect();
    let name = found.name.clone();
    let services = found.other_services();
    if found.contacts.is_empty() && found.skipped.is_empty() {
        remarks.push(Remark::NoRecords { name });
    } else if found.contacts.is_empty() && !services.is_empty() {
        remarks.push(Remark::OtherServices { name, services });
    }
    remarks
}

/// A contact's URI, if it may take the place of `original`.
fn replacement(original: &Uri, contact: &Contact) -> Result<Uri, Remark> {
    let uri = contact.uri.clone();
    // `npdi` means that the portability lookup (the dip) is done, so a second must not replace its
    // result (RFC 4694).
    let is_dipped = Portability::of(&original.to_string()).npdi;
    match uri.parse() {
        Err(error) => Err(Remark::Unparsable { uri, error }),
        Ok(parsed) if !is_dipped => Ok(parsed),
        Ok(sip @ Uri::Sip(_)) if contact.portability() == Portability::default() => Ok(sip),
        Ok(_) => Err(Remark::AlreadyDipped { uri }),
    }
}
