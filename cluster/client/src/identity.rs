//! The pair of P-Asserted-Identity headers that an S-CSCF sends on (3GPP TS 24.229, 5.4.3.2).

use std::fmt::{self, Write};

use crate::uri::{Host, SipUri, TelUri, Uri};

/// The value of one P-Asserted-Identity header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// The name that is shown before the URI.
    pub display_name: Option<String>,
    pub uri: Uri,
}

impl Identity {
    /// The header to add so that a message asserts both a SIP and a tel URI, if it asserts just one.
    ///
    /// A global tel URI gains its SIP form in `home_domain`. A SIP URI gains `tel_alias`, the tel
    /// URI that it is known to be an alias of.
    pub fn second(
        asserted: &[Self],
        home_domain: &Host,
        tel_alias: Option<&TelUri>,
    ) -> Option<Self> {
        let [only] = asserted else { return None };
        let uri = match &only.uri {
            Uri::Sip(_) => Uri::Tel(tel_alias?.clone()),
            Uri::Tel(tel) if tel.number().starts_with('+') => {
                Uri::Sip(SipUri::from_tel(tel, home_domain))
            }
            Uri::Tel(_) => return None,
        };
        Some(Self { display_name: only.display_name.clone(), uri })
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.display_name {
            f.write_char('"')?;
            // A line break would end the header.
            for c in name.chars().filter(|c| !c.is_control()) {
                if matches!(c, '"' | '\\') {
                    f.write_char('\\')?;
                }
                f.write_char(c)?;
            }
            f.write_str("\" ")?;
        }
        write!(f, "<{}>", self.uri)
    }
}
