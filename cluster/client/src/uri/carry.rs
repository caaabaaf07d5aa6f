//! The parameters that belong to a call and not to its route, and so outlive a rewrite of its URI.

use super::{Params, Uri};

/// They say whom to reach at the number, and come first in a URI (RFC 3966).
const OF_SUBSCRIBER: [&[&str]; 2] = [&["ext"], &["isub", "isub-encoding"]];
/// RFC 4694. The parameters of a group mean something only together.
const OF_NETWORK: [&[&str]; 2] = [&["cic", "cic-context"], &["npdi", "rn", "rn-context"]];

/// What `original` has of each group that `own` lacks.
fn missing(groups: &[&[&str]], original: &Params, own: &Params) -> Params {
    let mut missing = Params::default();
    for group in groups.iter().filter(|group| own.get(group[0]).is_none()) {
        if original.get(group[0]).is_some() {
            missing.copy_from(original, group);
        }
    }
    missing
}

impl Uri {
    /// Takes over those of `original`'s parameters. Gives the names of any that it has no place for,
    /// as its user is no number.
    pub(crate) fn carry_from(&mut self, original: &Self) -> Vec<String> {
        let (theirs, own) = (original.tel_parameters(), self.tel_parameters());
        let (first, last) =
            (missing(&OF_SUBSCRIBER, &theirs, &own), missing(&OF_NETWORK, &theirs, &own));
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
