//! Reads XML as a stream of start tags, text and end tags, within limits. DTDs are refused, so the
//! only entities are the five that XML defines.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::container::decode::{Decoded, to_utf8};
use crate::container::lines::MAX_LINE_BYTES;
use crate::error::Error;
use crate::text;

/// Names are without their namespaces.
pub(super) enum Token {
    Open { name: String, attributes: Vec<(String, String)> },
    Text(String),
    Close,
    End,
}

/// Counts lines, and stops a tag or a text that would fill memory.
struct MeteredReader<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    line: u64,
    bytes_since_event: usize,
}

impl Read for MeteredReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

impl BufRead for MeteredReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.bytes_since_event > MAX_LINE_BYTES {
            return Err(io::Error::other(format!(
                "a tag or a text is longer than {MAX_LINE_BYTES} bytes"
            )));
        }
        self.input.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.line += memchr::memchr_iter(b'\n', &self.input.buffer()[..count]).count() as u64;
        self.bytes_since_event += count;
        self.input.consume(count);
    }
}

pub(super) struct Tokenizer<'a> {
    reader: Reader<MeteredReader<'a>>,
    buffer: Vec<u8>,
    pub(super) encoding: &'static str,
}

impl<'a> Tokenizer<'a> {
    pub(super) fn new(text: Decoded<'a>) -> Self {
        let from = if text.encoding.is_some() { UTF_8 } else { encoding_of(&text.start) };
        let input = BufReader::new(to_utf8(text.input, from));
        let mut reader =
            Reader::from_reader(MeteredReader { input, line: 1, bytes_since_event: 0 });
        reader.config_mut().expand_empty_elements = true;
        Self { reader, buffer: Vec::new(), encoding: text.encoding.unwrap_or(from.name()) }
    }

    pub(super) fn line(&self) -> u64 {
        self.reader.get_ref().line
    }

    pub(super) fn error(&self, cause: &str) -> Error {
        const MAX_CAUSE_CHARS: usize = 300;
        Error::Xml {
            line: self.line(),
            cause: text::display_up_to(cause.as_bytes(), MAX_CAUSE_CHARS),
        }
    }

    pub(super) fn next(&mut self) -> Result<Token, Error> {
        loop {
            self.buffer.clear();
            self.reader.get_mut().bytes_since_event = 0;
            let event = self.reader.read_event_into(&mut self.buffer);
            match event.map_err(|error| error.to_string()).and_then(token) {
                Ok(Some(token)) => return Ok(token),
                Ok(None) => {}
                Err(cause) => {
                    return Err(self.error(&format!("{cause}; fetch or export the file again")));
                }
            }
        }
    }
}

/// The encoding that the XML declaration names, unless the bytes show that the file was saved again
/// in another.
fn encoding_of(start: &[u8]) -> &'static Encoding {
    let declaration = start.split(|&byte| byte == b'>').next().unwrap_or_default();
    let mut quoted = declaration.split(|byte| b"\"'".contains(byte));
    let label = quoted
        .find(|before| before.trim_ascii_end().ends_with(b"encoding="))
        .and_then(|_| quoted.next());
    let declared = label.and_then(Encoding::for_label).map(Encoding::output_encoding);
    match text::likeliest_encoding(start) {
        _ if start.is_ascii() => declared.unwrap_or(UTF_8),
        likeliest if likeliest == UTF_8 => UTF_8,
        likeliest => declared.filter(|declared| *declared != UTF_8).unwrap_or(likeliest),
    }
}

/// `None` for an event without data, such as a comment.
fn token(event: Event<'_>) -> Result<Option<Token>, String> {
    Ok(match event {
        Event::Start(tag) => Some(start_tag(&tag).map_err(|error| error.to_string())?),
        Event::End(_) => Some(Token::Close),
        Event::Text(text) => Some(Token::Text(text.xml10_content().into())),
        Event::CData(text) => Some(Token::Text(text.xml10_content().into())),
        Event::GeneralRef(reference) => {
            let character = reference.resolve_char_ref().map_err(|error| error.to_string())?;
            let entity = || resolve_xml_entity(&reference).map(String::from);
            let unknown = || format!("the entity &{}; is not one of XML's own", &*reference);
            Some(Token::Text(character.map(String::from).or_else(entity).ok_or_else(unknown)?))
        }
        Event::DocType(doctype) if doctype.contains('[') => {
            return Err("it has a DTD, which may change its values".into());
        }
        Event::Eof => Some(Token::End),
        _ => None,
    })
}

fn start_tag(tag: &BytesStart<'_>) -> Result<Token, quick_xml::Error> {
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        let attribute = attribute?;
        if attribute.key.as_namespace_binding().is_none() && !attribute.key.0.starts_with("xsi:") {
            let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
            attributes.push((attribute.key.local_name().into_inner().into(), value.into()));
        }
    }
    Ok(Token::Open { name: tag.local_name().into_inner().into(), attributes })
}
