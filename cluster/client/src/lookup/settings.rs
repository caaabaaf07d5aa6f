//! The settings of a lookup. Each is validated when it is parsed.

use std::str::FromStr;

use hickory_proto::rr::Name;

use crate::uri;

/// Leaves room in a name's 255 bytes for 20 digits and the longest branch label.
const MAX_SUFFIX: usize = 148;
const MAX_LABEL: usize = 63;

/// Why a setting could not be parsed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingError {
    #[error("a suffix is a domain name of up to {MAX_SUFFIX} characters, such as e164.arpa")]
    Suffix,
    #[error("a branch label is 1 to {MAX_LABEL} letters, digits, - or _, such as i")]
    BranchLabel,
    #[error("the branch algorithm is cc, txt or ebl")]
    Branch,
    #[error(
        "a service is a type such as voice, which takes E2U+voice:sip, or a list with + before \
         each entry, such as +sip+pstn:tel"
    )]
    Service,
    #[error(transparent)]
    TelParams(#[from] uri::UriError),
}

fn is_label(text: &str) -> bool {
    (1..=MAX_LABEL).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// The domain under which numbers are looked up. The default is `e164.arpa`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Suffix(pub(super) Name);

impl Default for Suffix {
    fn default() -> Self {
        "e164.arpa".parse().expect("it is a domain name")
    }
}

impl FromStr for Suffix {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        let text = text.strip_suffix('.').unwrap_or(text);
        let valid = text.len() <= MAX_SUFFIX && text.split('.').all(is_label);
        let name = Name::from_labels(text.split('.').map(str::as_bytes));
        name.ok().filter(|_| valid).map(Self).ok_or(SettingError::Suffix)
    }
}

/// The label at which infrastructure ENUM branches off. The default is `i`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BranchLabel(pub(super) String);

impl Default for BranchLabel {
    fn default() -> Self {
        Self("i".into())
    }
}

impl FromStr for BranchLabel {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        is_label(text).then(|| Self(text.into())).ok_or(SettingError::BranchLabel)
    }
}

/// Which records are wanted, written as for Kamailio's `enum_query`.
///
/// | Written | Takes |
/// |---|---|
/// | nothing, the default | `E2U+sip` |
/// | `voice` | `E2U+voice:sip` |
/// | `+sip+pstn:tel` | a record that offers any of these, also among others |
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Service(String);

impl Service {
    /// Whether a record with this services field is wanted.
    pub(super) fn accepts(&self, field: &str) -> bool {
        let field = field.to_ascii_lowercase();
        let offered = field.strip_prefix("e2u+");
        match self.0.strip_prefix('+') {
            Some(wanted) => offered.is_some_and(|offered| {
                offered.split('+').any(|offer| wanted.split('+').any(|want| want == offer))
            }),
            // RFC 2916 wrote it the other way round, and Kamailio still takes that.
            None if self.0.is_empty() => offered == Some("sip") || field == "sip+e2u",
            None => offered.and_then(|offer| offer.strip_suffix(":sip")) == Some(&self.0),
        }
    }
}

impl FromStr for Service {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        let valid = match text.strip_prefix('+') {
            Some(list) => list.split(['+', ':']).all(is_label),
            None => text.is_empty() || is_label(text),
        };
        valid.then(|| Self(text.to_ascii_lowercase())).ok_or(SettingError::Service)
    }
}

/// Parameters such as `;npdi` that are added to each tel and SIP URI that is found.
#[derive(Clone, Debug, Default, PartialEq, Eq, derive_more::Display)]
pub struct TelParams(uri::Params);

impl TelParams {
    pub(super) fn add_to(&self, uri: &mut String) {
        let scheme = uri.split(':').next().unwrap_or_default().to_ascii_lowercase();
        if matches!(scheme.as_str(), "tel" | "sip" | "sips") {
            // Headers begin at the first ? after the user part, which may hold one too.
            let host = uri.find('@').unwrap_or(0);
            let headers = uri[host..].find('?').map_or(uri.len(), |at| host + at);
            uri.insert_str(headers, &self.to_string());
        }
    }
}

impl FromStr for TelParams {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        let list = Some(text.strip_prefix(';').unwrap_or(text)).filter(|list| !list.is_empty());
        Ok(Self(uri::Params::parse(list)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_service_takes_its_own_records() {
        let fields = [
            "E2U+SIP",
            "sip+E2U",
            "e2u+Voice:sip",
            "E2U+voice:sip+video:sip",
            "E2U+pstn:tel",
            "sip",
        ];
        let taken = |service: &str| {
            let service: Service = service.parse().unwrap();
            fields.into_iter().filter(|field| service.accepts(field)).collect::<Vec<_>>()
        };
        assert_eq!(taken(""), ["E2U+SIP", "sip+E2U"]);
        assert_eq!(taken("VOICE"), ["e2u+Voice:sip"]);
        assert_eq!(taken("+video:sip"), ["E2U+voice:sip+video:sip"]);
        assert_eq!(taken("+sip+PSTN:tel"), ["E2U+SIP", "E2U+pstn:tel"]);
    }

    #[test]
    fn a_service_that_could_match_nothing_is_refused() {
        for service in ["pstn:tel", "E2U+sip", "+", "+sip+", "a b"] {
            assert_eq!(service.parse::<Service>(), Err(SettingError::Service), "{service}");
        }
    }

    #[test]
    fn a_suffix_is_a_domain_with_or_without_its_last_dot() {
        assert_eq!("E164.arpa.".parse(), Ok(Suffix::default()));
        for suffix in ["", ".", "a..b", "a b", &"a.".repeat(80)] {
            assert_eq!(suffix.parse::<Suffix>(), Err(SettingError::Suffix), "{suffix}");
        }
    }

    #[test]
    fn parameters_go_before_the_headers_of_tel_and_sip_uris_only() {
        let added = |uri: &str| {
            let mut uri = uri.to_string();
            "npdi".parse::<TelParams>().unwrap().add_to(&mut uri);
            uri
        };
        assert_eq!(added("tel:+12025550101"), "tel:+12025550101;npdi");
        assert_eq!(added("sip:a?b@example.com?x=y"), "sip:a?b@example.com;npdi?x=y");
        assert_eq!(added("mailto:a@example.com"), "mailto:a@example.com");
    }
}
