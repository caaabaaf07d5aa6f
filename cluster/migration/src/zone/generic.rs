//! RFC 3597's generic notation: `TYPE35`, `CLASS1`, and data written as `\# LENGTH HEX`.

use super::{Data, Naptr, push_label_byte};

/// The word that begins data in hex.
pub(super) const DATA_MARK: &[u8] = br"\#";
const MAX_LABEL_BYTES: usize = 63;
/// An SOA's serial, refresh, retry and expiry, which come before its minimum.
const SOA_TIMER_BYTES: usize = 16;

/// The usual name of a type or a class. `word` is in upper case, and is kept if it has no other name
/// that matters here.
pub(super) fn mnemonic(word: String) -> String {
    let code = |prefix| word.strip_prefix(prefix)?.parse::<u16>().ok();
    let name = match (code("TYPE"), code("CLASS")) {
        (Some(1), _) => "A",
        (Some(2), _) => "NS",
        (Some(5), _) => "CNAME",
        (Some(6), _) => "SOA",
        (Some(28), _) => "AAAA",
        (Some(35), _) => "NAPTR",
        (Some(46), _) => "RRSIG",
        (Some(47), _) => "NSEC",
        (Some(48), _) => "DNSKEY",
        (Some(50), _) => "NSEC3",
        (Some(51), _) => "NSEC3PARAM",
        (Some(59), _) => "CDS",
        (Some(60), _) => "CDNSKEY",
        (Some(63), _) => "ZONEMD",
        (Some(250), _) => "TSIG",
        (_, Some(1)) => "IN",
        _ => return word,
    };
    name.into()
}

/// Reads the words that follow [`DATA_MARK`].
pub(super) fn data(record_type: &str, words: &[&[u8]]) -> Result<Data, String> {
    let bytes = bytes(words)?;
    let mut fields = Fields(&bytes);
    fields.data(record_type).filter(|_| fields.0.is_empty()).ok_or_else(|| {
        format!(r"the bytes after \# are not the data of one {record_type} record, with uncompressed names")
    })
}

fn bytes(words: &[&[u8]]) -> Result<Vec<u8>, String> {
    const FORM: &str = r"\# is followed by a length in bytes, and two hex digits for each byte";
    let (length, hex) = words.split_first().ok_or(FORM)?;
    let length: usize = String::from_utf8_lossy(length).parse().map_err(|_| FORM)?;
    let digit = |byte| char::from(byte).to_digit(16).map(|digit| digit as u8);
    let digits: Vec<u8> = hex.concat().into_iter().map(digit).collect::<Option<_>>().ok_or(FORM)?;
    let (pairs, []) = digits.as_chunks::<2>() else { return Err(FORM.into()) };
    if pairs.len() != length {
        return Err(format!(r"\# gives the length {length}, and {} bytes follow", pairs.len()));
    }
    Ok(pairs.iter().map(|[high, low]| (high << 4) | low).collect())
}

/// The unread part of a record's data, in wire format.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn data(&mut self, record_type: &str) -> Option<Data> {
        Some(match record_type {
            "NAPTR" => Data::Naptr(Naptr {
                order: u16::from_be_bytes(self.array()?),
                preference: u16::from_be_bytes(self.array()?),
                flags: self.text()?,
                service: self.text()?,
                regexp: self.text()?,
                replacement: self.name()?,
            }),
            "NS" => Data::Ns(self.name()?),
            "CNAME" => Data::Cname(self.name()?),
            "SOA" => {
                let server = self.name()?;
                let _mailbox = self.name()?;
                self.array::<SOA_TIMER_BYTES>()?;
                Data::Soa { server, minimum: Some(u32::from_be_bytes(self.array()?)) }
            }
            _ => {
                self.0 = &[];
                Data::Other(record_type.into())
            }
        })
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    /// The bytes that follow a one-byte length.
    fn counted(&mut self) -> Option<&'a [u8]> {
        let [length] = self.array()?;
        self.0.split_off(..usize::from(length))
    }

    fn text(&mut self) -> Option<String> {
        Some(self.counted()?.iter().copied().map(char::from).collect())
    }

    fn name(&mut self) -> Option<String> {
        let mut name = String::new();
        loop {
            let label = self.counted().filter(|label| label.len() <= MAX_LABEL_BYTES)?;
            if label.is_empty() {
                name.pop();
                return Some(name);
            }
            label.iter().for_each(|&byte| push_label_byte(&mut name, byte));
            name.push('.');
        }
    }
}
