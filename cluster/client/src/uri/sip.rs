//! SIP URIs (RFC 3261, section 19.1), and how telephone numbers pass in and out of them.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use super::host::Host;
use super::params::Params;
use super::syntax::{UriError, check_part, split};
use super::tel::{TelUri, decimal_number};

/// The characters that a tel URI may hold, but that must be escaped in a SIP user part.
const NOT_IN_USER: &AsciiSet = &CONTROLS.add(b'#').add(b'@').add(b':').add(b'[').add(b']');
/// RFC 4694.
const PORTABILITY_PARAMETERS: [&str; 5] = ["npdi", "rn", "rn-context", "cic", "cic-context"];
/// RFC 3966 and RFC 4904.
const OTHER_TEL_PARAMETERS: [&str; 4] = ["ext", "isub", "tgrp", "trunk-context"];

/// A `sip:` or `sips:` URI.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SipUri {
    scheme: &'static str,
    user: Option<String>,
    password: Option<String>,
    host: Host,
    port: Option<String>,
    params: Params,
    headers: Option<String>,
}

impl SipUri {
    /// `rest` is what follows the scheme's colon.
    pub(super) fn parse(scheme: &'static str, rest: &str) -> Result<Self, UriError> {
        let (userinfo, rest) = match rest.split_once('@') {
            Some((userinfo, rest)) => (Some(userinfo), rest),
            None => (None, rest),
        };
        let (user, password) = userinfo.map(|userinfo| split(userinfo, ':')).unzip();
        let password = password.flatten();
        let (rest, headers) = split(rest, '?');
        let (hostport, params) = split(rest, ';');
        let (host, port) = match hostport.rsplit_once(':') {
            Some((host, port)) if !host.starts_with('[') || host.ends_with(']') => {
                (host, Some(port))
            }
            _ => (hostport, None),
        };
        if let Some(user) = user {
            check_part("user part", user, "&=+$,;?/")?;
        }
        if let Some(password) = password.filter(|password| !password.is_empty()) {
            check_part("password", password, "&=+$,")?;
        }
        if let Some(headers) = headers {
            check_part("header list", headers, "[]/?:+$=&")?;
        }
        if let Some(port) = port
            && (port.starts_with('+') || port.parse::<u16>().is_err())
        {
            return Err(UriError::Port(port.into()));
        }
        Ok(Self {
            scheme,
            user: user.map(Into::into),
            password: password.map(Into::into),
            host: host.parse()?,
            port: port.map(Into::into),
            params: Params::parse(params)?,
            headers: headers.map(Into::into),
        })
    }

    /// `sip:NUMBER@host;user=phone`, with the tel URI's parameters in the user part.
    pub fn from_tel(tel: &TelUri, host: &Host) -> Self {
        let mut params = Params::default();
        params.add("user", Some("phone"));
        let user = Some(escape(&format!("{}{}", tel.written, tel.params)));
        let host = host.clone();
        Self { scheme: "sip", user, password: None, host, port: None, params, headers: None }
    }

    /// The I-CSCF's conversion of a request URI (3GPP TS 24.229, 5.3.2.1). It applies to a global
    /// number with `user=phone` that is not a GRUU, and carries the tel parameters forward.
    pub fn to_tel(&self) -> Option<TelUri> {
        if !self.is_phone() || self.is_gruu() {
            return None;
        }
        let (number, params) = self.subscriber()?;
        let mut tel = TelUri::parse(&number).ok()?;
        tel.params = Params::parse(params).ok()?;
        tel.params.copy_from(&self.params, &PORTABILITY_PARAMETERS);
        tel.params.copy_from(&self.params, &OTHER_TEL_PARAMETERS);
        Some(tel)
    }

    /// The user part as it was written, with its parameters and escapes.
    pub fn user(&self) -> Option<&str> {
        self.user.as_deref()
    }

    pub fn host(&self) -> &Host {
        &self.host
    }

    /// The value of a parameter after the host, which is empty if it has none.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.params.get(name)
    }

    pub(crate) fn is_phone(&self) -> bool {
        self.parameter("user").is_some_and(|user| user.eq_ignore_ascii_case("phone"))
    }

    /// Whether it names one device (RFC 5627).
    pub(crate) fn is_gruu(&self) -> bool {
        self.parameter("gr").is_some()
    }

    pub(super) fn number(&self) -> Option<String> {
        decimal_number(&self.subscriber()?.0)
    }

    /// The user part as a number, unescaped, and its parameters.
    fn subscriber(&self) -> Option<(String, Option<&str>)> {
        let (number, params) = split(self.user()?, ';');
        Some((percent_decode_str(number).decode_utf8().ok()?.into_owned(), params))
    }

    /// The tel parameters in the user part, and then those that some switches put after the host.
    pub(super) fn tel_parameters(&self) -> Params {
        let listed = self.subscriber().and_then(|(_, params)| params).unwrap_or_default();
        let mut params = Params::parse_loosely(listed);
        params.append(&self.params);
        params
    }

    /// Puts tel parameters before and after those that the user part has.
    pub(super) fn add_to_user(&mut self, first: &Params, last: &Params) {
        let user = self.user.take().unwrap_or_default();
        let (number, own) = user.split_at(user.find(';').unwrap_or(user.len()));
        let first = escape(&first.to_string());
        let last = escape(&last.to_string());
        self.user = Some(format!("{number}{first}{own}{last}"));
        self.params.add("user", Some("phone"));
    }
}

fn escape(subscriber: &str) -> String {
    utf8_percent_encode(subscriber, NOT_IN_USER).to_string()
}

impl fmt::Display for SipUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefixed = |separator: char, part: &Option<String>| {
            part.as_ref().map(|part| format!("{separator}{part}")).unwrap_or_default()
        };
        write!(f, "{}:", self.scheme)?;
        if let Some(user) = &self.user {
            write!(f, "{user}{}@", prefixed(':', &self.password))?;
        }
        let port = prefixed(':', &self.port);
        let headers = prefixed('?', &self.headers);
        write!(f, "{}{port}{}{headers}", self.host, self.params)
    }
}
