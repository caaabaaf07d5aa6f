//! Reads a master file a line at a time. hickory's parser would hold the whole zone in memory.

mod words;

use self::words::{Entry, unescape};

/// Names are absolute and in lower case, with no final dot. A byte that no host name has is written `\DDD`.
pub(crate) struct Record {
    pub owner: String,
    pub ttl: Option<u32>,
    pub data: Data,
}

pub(crate) enum Data {
    Naptr(Naptr),
    Ns(String),
    Cname(String),
    /// Holds the primary server's name.
    Soa(String),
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
    ttl: Option<u32>,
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
        self.entry.take(number, line)?;
        let mut words = self.entry.words().peekable();
        match words.peek() {
            _ if self.entry.is_open() => Ok(None),
            None => Ok(None),
            Some([b'$', ..]) => self.defaults.directive(&Vec::from_iter(words)).map(|()| None),
            Some(_) => self.defaults.record(self.entry.is_indented, words).map(Some),
        }
    }
}

fn text(word: &[u8]) -> Result<String, ZoneError> {
    let mut text = String::with_capacity(word.len());
    unescape(word, |byte, _| text.push(byte.into()))?;
    Ok(text)
}

/// In seconds, or with units as in `1h30m`.
fn ttl(word: &[u8]) -> Option<u32> {
    let mut parts = str::from_utf8(word).ok()?.split_inclusive(char::is_alphabetic);
    parts.try_fold(0_u32, |sum, part| {
        let count = part.trim_end_matches(char::is_alphabetic);
        let unit = match part[count.len()..].to_ascii_lowercase().as_str() {
            "" | "s" => 1,
            "m" => 60,
            "h" => 3600,
            "d" => 86_400,
            "w" => 604_800,
            _ => return None,
        };
        sum.checked_add(count.parse::<u32>().ok()?.checked_mul(unit)?)
    })
}

impl Defaults {
    fn name(&self, word: &[u8]) -> Result<String, ZoneError> {
        let mut name = String::with_capacity(2 * word.len());
        unescape(word, |byte, is_escaped| match byte {
            b'.' if !is_escaped => name.push('.'),
            _ if byte.is_ascii_alphanumeric() || b"-_*".contains(&byte) => {
                name.push(byte.to_ascii_lowercase().into())
            }
            _ => name += &format!("\\{byte:03}"),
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
                self.ttl = Some(ttl(word).ok_or("$TTL takes seconds, or a time such as 1h")?)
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
            self.owner = None;
            self.owner = Some(self.name(words.next().ok_or(NO_TYPE)?)?);
        }
        let owner =
            self.owner.clone().ok_or("the line is indented, and no owner comes before it")?;
        let mut own_ttl = None;
        let record_type = loop {
            match words.next().ok_or(NO_TYPE)? {
                word if word.eq_ignore_ascii_case(b"in") => {}
                word @ [b'0'..=b'9', ..] => own_ttl = Some(ttl(word).ok_or(NO_TYPE)?),
                word if word.iter().all(u8::is_ascii_alphanumeric) => {
                    break text(word)?.to_uppercase();
                }
                _ => return Err(NO_TYPE.into()),
            }
        };
        let data = match (record_type.as_str(), &Vec::from_iter(words)[..]) {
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
            ("SOA", [server, ..]) => Data::Soa(self.name(server)?),
            _ => Data::Other(record_type),
        };
        Ok(Record { owner, ttl: own_ttl.or(self.ttl), data })
    }
}
