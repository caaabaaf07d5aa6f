//! Reads a master file a line at a time. hickory's parser would hold the whole zone in memory.

mod generic;
mod ttl;
mod words;

use self::ttl::InheritedTtls;
use self::words::{Entry, unescape};

/// Names are absolute and in lower case, with no final dot. A byte that no host name has is written `\DDD`.
pub(crate) struct Record {
    pub owner: String,
    /// The TTL that BIND gives the record.
    pub ttl: Option<u32>,
    /// The TTL on the record's own line.
    pub stated_ttl: Option<u32>,
    pub data: Data,
}

pub(crate) enum Data {
    Naptr(Naptr),
    Ns(String),
    Cname(String),
    Soa {
        server: String,
        minimum: Option<u32>,
    },
    /// Holds the record's type, in upper case.
    Other(String),
}

pub(crate) struct Naptr {
    pub order: u16,
    pub preference: u16,
    pub flags: String,
    pub service: String,
    pub regexp: String,
    pub replacement: String,
}

pub(crate) enum ZoneError {
    /// A relative name with no origin. This is fatal, since no later name can be read either.
    NoOrigin,
    /// One entry is bad, for this reason.
    Entry(String),
}

impl From<&str> for ZoneError {
    fn from(cause: &str) -> Self {
        Self::Entry(cause.into())
    }
}

#[derive(Default)]
pub(crate) struct Reader {
    entry: Entry,
    defaults: Defaults,
}

/// What earlier entries have set for later ones.
#[derive(Default)]
struct Defaults {
    origin: Option<String>,
    owner: Option<String>,
    ttls: InheritedTtls,
}

impl Reader {
    pub(crate) fn new(origin: Option<String>) -> Self {
        Self { defaults: Defaults { origin, ..Defaults::default() }, ..Self::default() }
    }

    /// The line on which the latest entry began.
    pub(crate) fn line(&self) -> u64 {
        self.entry.line
    }

    pub(crate) fn is_within_brackets(&self) -> bool {
        self.entry.is_open()
    }

    /// Takes the next line, and returns the record that it completes, if any.
    pub(crate) fn take(&mut self, number: u64, line: &[u8]) -> Result<Option<Record>, ZoneError> {
        if let Err(cause) = self.entry.take(number, line) {
            self.defaults.forget_what_is_set_by(&self.entry);
            return Err(cause.into());
        }
        let mut words = self.entry.words().peekable();
        match words.peek() {
            _ if self.entry.is_open() => Ok(None),
            None => Ok(None),
            Some([b'$', ..]) => {
                let result = self.defaults.directive(&Vec::from_iter(words));
                result
                    .map(|()| None)
                    .inspect_err(|_| self.defaults.forget_what_is_set_by(&self.entry))
            }
            Some(_) => self.defaults.record(self.entry.is_indented, words).map(Some),
        }
    }
}

fn text(word: &[u8]) -> Result<String, ZoneError> {
    let mut text = String::with_capacity(word.len());
    unescape(word, |byte, _| text.push(byte.into()))?;
    Ok(text)
}

fn push_label_byte(name: &mut String, byte: u8) {
    if byte.is_ascii_alphanumeric() || b"-_*".contains(&byte) {
        name.push(byte.to_ascii_lowercase().into());
    } else {
        *name += &format!("\\{byte:03}");
    }
}

fn is_class(word: &str) -> bool {
    ["IN", "CH", "CHAOS", "HS", "HESIOD", "NONE", "ANY"].contains(&word)
        || word.starts_with("CLASS")
}

impl Defaults {
    /// The names after a bad entry must not fall to the origin or the owner that it was to replace.
    fn forget_what_is_set_by(&mut self, bad: &Entry) {
        let first = bad.words().next().unwrap_or_default();
        if first.to_ascii_uppercase().starts_with(b"$ORIGIN") {
            self.origin = None;
        } else if !bad.is_indented && !first.starts_with(b"$") {
            self.owner = None;
        }
    }

    fn name(&self, word: &[u8]) -> Result<String, ZoneError> {
        let mut name = String::with_capacity(2 * word.len());
        unescape(word, |byte, is_escaped| match byte {
            b'.' if !is_escaped => name.push('.'),
            _ => push_label_byte(&mut name, byte),
        })?;
        if name.starts_with('.') && name != "." || name.contains("..") || name.is_empty() {
            return Err("a name has an empty label".into());
        } else if name.ends_with('.') {
            name.pop();
            return Ok(name);
        }
        Ok(match self.origin.as_deref().ok_or(ZoneError::NoOrigin)? {
            origin if word == b"@" => origin.into(),
            "" => name,
            origin => name + "." + origin,
        })
    }

    fn directive(&mut self, words: &[&[u8]]) -> Result<(), ZoneError> {
        match (&words[0].to_ascii_uppercase()[..], &words[1..]) {
            (b"$ORIGIN", [origin]) => {
                // With no origin yet, a name that lacks its final dot can only be meant as
                // absolute.
                self.origin.get_or_insert_default();
                self.origin = Some(self.name(origin)?);
            }
            (b"$TTL", [word]) => {
                self.ttls.default =
                    Some(ttl::parse(word).ok_or("$TTL takes seconds, or a time such as 1h")?)
            }
            (b"$INCLUDE" | b"$GENERATE", _) => {
                return Err("$INCLUDE and $GENERATE are not followed; convert the output of `named-compilezone` or `dig AXFR`".into());
            }
            _ => return Err("a directive is $ORIGIN or $TTL, with one value".into()),
        }
        Ok(())
    }

    fn record<'a>(
        &mut self,
        is_indented: bool,
        mut words: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Record, ZoneError> {
        const NO_TYPE: &str =
            "this is no record: that has an owner, perhaps a TTL and IN, a type and its data";
        if !is_indented {
            // If the owner is bad, the indented records after it must not go to the previous owner.
            let previous = self.owner.take();
            self.owner = Some(self.name(words.next().ok_or(NO_TYPE)?)?);
            if self.owner != previous {
                self.ttls.begin_owner();
            }
        }
        let owner =
            self.owner.clone().ok_or("the line is indented, and no owner comes before it")?;
        let mut stated_ttl = None;
        let mut other_class = None;
        let record_type = loop {
            match words.next().ok_or(NO_TYPE)? {
                word if word.eq_ignore_ascii_case(b"in") => {}
                word @ [b'0'..=b'9', ..] => stated_ttl = Some(ttl::parse(word).ok_or(NO_TYPE)?),
                word if word.iter().all(u8::is_ascii_alphanumeric) => {
                    match generic::mnemonic(text(word)?.to_uppercase()) {
                        class if class == "IN" => {}
                        class if is_class(&class) => other_class = Some(class),
                        record_type => break record_type,
                    }
                }
                _ => return Err(NO_TYPE.into()),
            }
        };
        // dig prints the signature of its transfer, which has the class ANY.
        if let Some(class) = other_class.filter(|_| record_type != "TSIG") {
            return Err(ZoneError::Entry(format!("a card serves only the class IN, not {class}")));
        }
        let data = self.data(record_type, &Vec::from_iter(words))?;
        let ttl = self.ttls.resolve(stated_ttl, &data);
        Ok(Record { owner, ttl, stated_ttl, data })
    }

    fn data(&self, record_type: String, words: &[&[u8]]) -> Result<Data, ZoneError> {
        Ok(match (record_type.as_str(), words) {
            (_, [generic::DATA_MARK, rest @ ..]) => {
                generic::data(&record_type, rest).map_err(ZoneError::Entry)?
            }
            ("NAPTR", [order, preference, flags, service, regexp, replacement]) => {
                let rank = |word| {
                    text(word)?
                        .parse()
                        .map_err(|_| ZoneError::from("an order and a preference are 0 to 65535"))
                };
                Data::Naptr(Naptr {
                    order: rank(order)?,
                    preference: rank(preference)?,
                    flags: text(flags)?,
                    service: text(service)?,
                    regexp: text(regexp)?,
                    replacement: self.name(replacement)?,
                })
            }
            ("NAPTR", _) => {
                return Err("a NAPTR record has an order, a preference, flags, a service, a regexp and a replacement".into());
            }
            ("NS", [server]) => Data::Ns(self.name(server)?),
            ("CNAME", [target]) => Data::Cname(self.name(target)?),
            ("NS" | "CNAME", _) => return Err("an NS or a CNAME record has one name".into()),
            ("SOA", [server, rest @ ..]) => {
                let minimum = match rest {
                    [_mailbox, _serial, _refresh, _retry, _expiry, minimum] => ttl::parse(minimum),
                    _ => None,
                };
                Data::Soa { server: self.name(server)?, minimum }
            }
            _ => Data::Other(record_type),
        })
    }
}
