//! The parameters that belong to a call and not to its route, and so are kept when its URI is
//! rewritten.

use super::{Params, Uri};

/// The extension and the ISDN subaddress, which come first in a URI (RFC 3966).
const SUBSCRIBER_GROUPS: [&[&str]; 2] = [&["ext"], &["isub", "isub-encoding"]];
/// The carrier code and the portability data (RFC 4694).
const NETWORK_GROUPS: [&[&str]; 2] = [&["cic", "cic-context"], &["npdi", "rn", "rn-context"]];

/// The parameters of `original` in each group that `own` lacks. A group is copied whole, and is
/// present if its first parameter is.
fn missing(groups: &[&[&str]], original: &Params, own: &Params) -> Params {
    let mut missing = Params::default();
    for group in groups {
        if own.get(group[0]).is_none() && original.get(group[0]).is_some() {
            missing.copy_from(original, group);
        }
    }
    missing
}

impl Uri {
    /// Copies these parameters from `original`. If this is a SIP URI whose user part is not a
    /// number, it cannot hold them, and their names are returned.
    pub(crate) fn carry_from(&mut self, original: &Self) -> Vec<String> {
        let theirs = original.tel_parameters();
        let own = self.tel_parameters();
        let first = missing(&SUBSCRIBER_GROUPS, &theirs, &own);
        let last = missing(&NETWORK_GROUPS, &theirs, &own);
        let names: Vec<String> = first.names().chain(last.names()).map(String::from).collect();
        let has_number = self.number().is_some();
        match self {
            _ if names.is_empty() => {}
            Self::Tel(tel) => {
                let own = std::mem::replace(&mut tel.params, first);
                tel.params.append(&own);
                tel.params.append(&last);
            }
            Self::Sip(sip) if has_number => sip.add_to_user(&first, &last),
            Self::Sip(_) => return names,
        }
        Vec::new()
    }

    fn tel_parameters(&self) -> Params {
        match self {
            Self::Tel(tel) => tel.params.clone(),
            Self::Sip(sip) => sip.tel_parameters(),
        }
    }
}
