//! tel URIs (RFC 3966) and SIP URIs (RFC 3261). Each prints as it was written, but for the
//! letter case of its scheme.

mod carry;
mod host;
mod params;
mod sip;
mod syntax;
mod tel;

use std::str::FromStr;

pub use self::host::Host;
pub(crate) use self::params::Params;
pub use self::sip::SipUri;
pub use self::syntax::UriError;
pub use self::tel::TelUri;

/// The most digits in an E.164 number.
const MAX_E164_DIGITS: usize = 15;

/// A tel, SIP or SIPS URI.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
pub enum Uri {
    Tel(TelUri),
    /// `sip:` or `sips:`.
    Sip(SipUri),
}

impl Uri {
    /// The telephone number without its visual separators and parameters, with its `+` if it is
    /// global. A SIP URI has one only if its whole user part is one.
    pub fn number(&self) -> Option<String> {
        match self {
            Self::Tel(tel) => Some(tel.number()),
            Self::Sip(sip) => sip.number(),
        }
    }

    /// Whether the number is a `+` and 2 to 15 digits: OpenSER's `is_from_user_e164`.
    pub fn is_e164(&self) -> bool {
        let digits = self.number().and_then(|number| number.strip_prefix('+').map(str::len));
        digits.is_some_and(|digits| (2..=MAX_E164_DIGITS).contains(&digits))
    }
}

impl FromStr for Uri {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let (scheme, rest) = text.split_once(':').ok_or(UriError::Scheme)?;
        match scheme.to_ascii_lowercase().as_str() {
            "tel" => TelUri::parse(rest).map(Self::Tel),
            "sip" => SipUri::parse("sip", rest).map(Self::Sip),
            "sips" => SipUri::parse("sips", rest).map(Self::Sip),
            _ => Err(UriError::Scheme),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn uri(text: &str) -> Uri {
        text.parse().unwrap()
    }

    #[test]
    fn a_uri_prints_as_written_and_gives_only_its_number() {
        for (text, number) in [
            ("tel:+1-202-555-0101", Some("+12025550101")),
            ("tel:+12025550101;ext=22;cic=+10001;isub=a@b", Some("+12025550101")),
            ("tel:555-0101;phone-context=+1-202", Some("5550101")),
            ("tel:*21#;phone-context=example.com", Some("*21#")),
            ("sip:+1(202)555.0101;npdi@example.com:5060;user=phone?a=b&c=", Some("+12025550101")),
            ("sips:5550101:secret@[2001:db8::1]:5061;lr", Some("5550101")),
            ("sip:user123@example.com", None),
            ("sip:cafe@example.com", None),
            ("sip:192.0.2.1", None),
        ] {
            assert_eq!(uri(text).to_string(), text);
            assert_eq!(uri(text).number().as_deref(), number, "{text}");
        }
    }

    #[test]
    fn a_malformed_uri_names_its_fault() {
        for (text, fault) in [
            ("+12025550101", "a URI here starts with tel:, sip: or sips:"),
            ("mailto:a@example.com", "a URI here starts with tel:, sip: or sips:"),
            ("tel:", "the number has no digits"),
            ("tel:+()", "the number has no digits"),
            ("tel:+1 202", "the number cannot hold ' '"),
            ("tel:+1202a", "the number cannot hold 'a'"),
            ("tel:5550101", "a local number needs ;phone-context="),
            ("tel:5550101;phone-context=+", "phone-context is a domain name or a + and digits"),
            ("tel:+1202;phone-context=+1", "a global number takes no phone-context"),
            ("tel:+1202;ext=2x", "the extension cannot hold 'x'"),
            ("tel:+1202;npdi;NPDI", "the parameter npdi appears twice"),
            ("tel:+1202;", "the parameter name is empty"),
            ("tel:+1202;rn=", "the parameter value is empty"),
            ("sip:@example.com", "the user part is empty"),
            ("sip:a%4@example.com", "a % in the user part must be followed by two hex digits"),
            ("sip:a@", "the host is empty"),
            ("sip:a@b@example.com", "\"b@example.com\" is not a host name"),
            ("sip:+12025550101", "\"+12025550101\" is not a host name"),
            ("sip:a@[::1", "\"[::1\" is not a host name"),
            ("sip:a@example.com:65536", "a port is a number up to 65535"),
        ] {
            let message = text.parse::<Uri>().unwrap_err().to_string();
            assert!(message.starts_with(fault), "{text}: {message}");
        }
    }

    #[test]
    fn parameters_are_bounded() {
        let with = |count| (0..count).fold("tel:+1202".to_string(), |uri, n| format!("{uri};p{n}"));
        assert!(with(64).parse::<Uri>().is_ok());
        assert_eq!(with(65).parse::<Uri>(), Err(UriError::TooManyParameters));
    }

    #[test]
    fn an_e164_user_is_a_plus_and_2_to_15_digits() {
        let is_e164 = |user: &str| uri(&format!("sip:{user}@example.com")).is_e164();
        assert!(is_e164("+12") && is_e164("+123456789012345"));
        assert!(!is_e164("+1") && !is_e164("+1234567890123456"));
        assert!(!is_e164("12025550101") && !is_e164("+1202x"));
    }

    proptest! {
        #![proptest_config(crate::seeded_config())]

        #[test]
        fn whatever_is_accepted_prints_as_written(text in r"(tel|sip):[]\[+1a.:;=@?%é-]{0,10}") {
            if let Ok(uri) = text.parse::<Uri>() {
                prop_assert_eq!(uri.to_string(), text);
            }
        }
    }
}
