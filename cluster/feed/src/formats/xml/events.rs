//! XML as a stream of openings, texts and closings, within limits. It has no DTD, and so no entities
//! but the five that XML defines.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::container::decode::{Decoded, to_utf8};
use crate::container::lines::MAX_LINE;
use crate::error::Error;
use crate::text;

/// Names are without their namespaces.
pub(super) enum Piece {
    Open { name: String, attributes: Vec<(String, String)> },
    Text(String),
    Close,
    End,
}

/// Counts lines, and stops a tag or a text that would fill memory.
struct Metered<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    line: u64,
    /// Since the last event.
    taken: usize,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

impl BufRead for Metered<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.taken > MAX_LINE {
            return Err(io::Error::other(format!(
                "a tag or a text is longer than {MAX_LINE} bytes"
            )));
        }
        self.input.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.line += memchr::memchr_iter(b'\n', &self.input.buffer()[..count]).count() as u64;
        self.taken += count;
        self.input.consume(count);
    }
}

pub(super) struct Pieces<'a> {
    reader: Reader<Metered<'a>>,
    buffer: Vec<u8>,
    pub(super) encoding: &'static str,
}

impl<'a> Pieces<'a> {
    pub(super) fn new(text: Decoded<'a>) -> Self {
        let from = if text.encoding.is_some() { UTF_8 } else { encoding_of(&text.start) };
        let input = BufReader::new(to_utf8(text.input, from));
        let mut reader = Reader::from_reader(Metered { input, line: 1, taken: 0 });
        reader.config_mut().expand_empty_elements = true;
        Self { reader, buffer: Vec::new(), encoding: text.encoding.unwrap_or(from.name()) }
    }

    pub(super) fn line(&self) -> u64 {
        self.reader.get_ref().line
    }

    pub(super) fn fault(&self, cause: &str) -> Error {
        const LONGEST: usize = 300;
        Error::Xml { line: self.line(), cause: text::show_up_to(cause.as_bytes(), LONGEST) }
    }

    pub(super) fn next(&mut self) -> Result<Piece, Error> {
        loop {
            self.buffer.clear();
            self.reader.get_mut().taken = 0;
            match self
                .reader
                .read_event_into(&mut self.buffer)
                .map_err(|it| it.to_string())
                .and_then(piece)
            {
                Ok(Some(piece)) => return Ok(piece),
                Ok(None) => {}
                Err(cause) => {
                    return Err(self.fault(&format!("{cause}; fetch or export the file again")));
                }
            }
        }
    }
}

/// The one that the declaration names, unless the bytes show that the file was saved again in another.
fn encoding_of(start: &[u8]) -> &'static Encoding {
    let declaration = start.split(|&byte| byte == b'>').next().unwrap_or_default();
    let mut quoted = declaration.split(|byte| b"\"'".contains(byte));
    let label = quoted
        .find(|before| before.trim_ascii_end().ends_with(b"encoding="))
        .and_then(|_| quoted.next());
    let declared = label.and_then(Encoding::for_label).map(Encoding::output_encoding);
    match text::likeliest_encoding([start]) {
        _ if start.is_ascii() => declared.unwrap_or(UTF_8),
        likeliest if likeliest == UTF_8 => UTF_8,
        likeliest => declared.filter(|declared| *declared != UTF_8).unwrap_or(likeliest),
    }
}

/// Nothing, for what holds no data.
fn piece(event: Event<'_>) -> Result<Option<Piece>, String> {
    Ok(match event {
        Event::Start(tag) => Some(opening(&tag).map_err(|error| error.to_string())?),
        Event::End(_) => Some(Piece::Close),
        Event::Text(text) => Some(Piece::Text(text.xml10_content().into())),
        Event::CData(text) => Some(Piece::Text(text.xml10_content().into())),
        Event::GeneralRef(reference) => {
            let character = reference.resolve_char_ref().map_err(|error| error.to_string())?;
            let text = character
                .map(String::from)
                .or_else(|| resolve_xml_entity(&reference).map(String::from));
            Some(Piece::Text(
                text.ok_or_else(|| {
                    format!("the entity &{}; is not one of XML's own", &*reference)
                })?,
            ))
        }
        Event::DocType(doctype) if doctype.contains('[') => {
            return Err("it has a DTD, which may change its values".into());
        }
        Event::Eof => Some(Piece::End),
        _ => None,
    })
}

fn opening(tag: &BytesStart<'_>) -> Result<Piece, quick_xml::Error> {
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        let attribute = attribute?;
        if attribute.key.as_namespace_binding().is_none() && !attribute.key.0.starts_with("xsi:") {
            let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
            attributes.push((attribute.key.local_name().into_inner().into(), value.into()));
        }
    }
    Ok(Piece::Open { name: tag.local_name().into_inner().into(), attributes })
}
