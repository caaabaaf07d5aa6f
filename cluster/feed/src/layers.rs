//! An export of all layers: one file in which each row has its layer, and that layer's rank.
//!
//! To be imported, it is split into an export of each layer. A layer with no rows has one line with no
//! number, so that it is not lost.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Seek, Write};

use enumd_config::LayerName;
use enumd_config::tables::MAX_LAYERS;
use enumd_numbers::Database;

use crate::Error;
use crate::formats::export::write_row;
use crate::options::columns::EXPORT_COUNT_HEADER;

/// The columns of one layer's export, before its count.
const ROW_COLUMNS: &str = "number,start,end,rn,sp,lsblset,prefix,";
const NO_ROW: &[u8] = b",,,,,,,";
/// Enough of a compressed file to unpack its header.
const HEAD_BYTES: u64 = 64 << 10;

/// The column of the count may follow it.
fn header() -> String {
    format!("{ROW_COLUMNS}layer,rank")
}

/// Writes each layer's name, rank and rows. As in any export, the count of rows is the last value.
pub fn write<'a>(
    layers: impl Iterator<Item = (&'a LayerName, u16, &'a Database)>,
    out: impl Write,
) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    write!(out, "{},{EXPORT_COUNT_HEADER}", header())?;
    let mut count = 0;
    for (name, rank, numbers) in layers {
        let cells = format!("{name},{rank},");
        if numbers.rows() == 0 {
            out.write_all(&[b"\n", NO_ROW, cells.as_bytes()].concat())?;
        }
        for row in numbers.iter() {
            write_row(row.target, row.record, true, &mut out)?;
            out.write_all(cells.as_bytes())?;
        }
        count += numbers.rows();
    }
    writeln!(out, "{count}")?;
    out.flush()
}

/// Whether `input` is an export of all layers, and the same input, still unread.
pub fn recognise(mut input: impl Read) -> io::Result<(bool, impl Read)> {
    const GZIP_START: u8 = 0x1f;
    let mut head = Vec::new();
    // A plain file may come slowly through a pipe, so no more than its header is waited for.
    input.by_ref().take(1).read_to_end(&mut head)?;
    let wanted = if head == [GZIP_START] { HEAD_BYTES } else { 0 };
    input.by_ref().take(wanted).read_to_end(&mut head)?;
    let expected = [header().into_bytes(), format!("\u{feff}{}", header()).into_bytes()];
    while expected.iter().any(|whole| whole.len() > head.len() && whole.starts_with(&head))
        && input.by_ref().take(1).read_to_end(&mut head)? > 0
    {}
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(&head[..]).take(HEAD_BYTES).read_to_end(&mut unpacked).ok();
    let is_layered = expected.iter().any(|whole| head == *whole || unpacked.starts_with(whole));
    Ok((is_layered, Cursor::new(head).chain(input)))
}

/// One layer of the file.
pub struct LayerPart {
    pub name: LayerName,
    pub rank: u16,
    pub rows: u64,
    /// An export of this layer alone, in the temporary folder.
    pub file: File,
}

struct PartWriter {
    name: LayerName,
    rank: u16,
    rows: u64,
    out: BufWriter<File>,
}

impl PartWriter {
    fn new(name: LayerName, rank: u16) -> io::Result<Self> {
        let mut out = BufWriter::new(tempfile::tempfile()?);
        write!(out, "{ROW_COLUMNS}{EXPORT_COUNT_HEADER}")?;
        Ok(Self { name, rank, rows: 0, out })
    }

    fn push(&mut self, row: &[u8]) -> io::Result<()> {
        self.out.write_all(b"\n")?;
        self.out.write_all(row)
    }

    fn finish(mut self) -> io::Result<LayerPart> {
        if self.rows == 0 {
            self.push(NO_ROW)?;
        }
        let Self { name, rank, rows, mut out } = self;
        writeln!(out, "{rows}")?;
        let mut file = out.into_inner()?;
        file.rewind()?;
        Ok(LayerPart { name, rank, rows, file })
    }
}

#[derive(Default)]
struct Splitter {
    parts: Vec<PartWriter>,
    /// Whoever edits the file deletes that column.
    has_count_column: bool,
    declared: Option<u64>,
}

impl Splitter {
    fn take_header(&mut self, line: &[u8]) -> Result<(), String> {
        self.has_count_column = line == format!("{},{EXPORT_COUNT_HEADER}", header()).as_bytes();
        let is_known = self.has_count_column || line == header().as_bytes();
        is_known.then_some(()).ok_or_else(|| "it has a column that no export has".into())
    }

    fn take(&mut self, line: &[u8]) -> Result<(), String> {
        let columns = 3 + usize::from(self.has_count_column);
        let mut cells = line.rsplitn(columns, |byte| *byte == b',').map(String::from_utf8_lossy);
        let count = if self.has_count_column { cells.next() } else { Some("".into()) };
        let (Some(count), Some(rank), Some(name), Some(row)) =
            (count, cells.next(), cells.next(), cells.next())
        else {
            return Err("it has too few columns".into());
        };
        if !count.is_empty() {
            self.declared = Some(count.parse().map_err(|_| "its count of rows is no number")?);
        }
        let rank = rank.parse().map_err(|_| "it has no rank")?;
        let known = self.parts.iter().position(|it| it.name.as_str().eq_ignore_ascii_case(&name));
        let position = match known {
            Some(position) => position,
            None if self.parts.len() == MAX_LAYERS => {
                return Err(format!("a system has at most {MAX_LAYERS} layers"));
            }
            None => {
                let name = name.parse().map_err(|error| format!("{error}"))?;
                self.parts.push(PartWriter::new(name, rank).map_err(no_room)?);
                self.parts.len() - 1
            }
        };
        let part = &mut self.parts[position];
        let row = &line[..(row.len() + 1).min(line.len())];
        if part.rank != rank {
            return Err(format!("an earlier line gives the layer {name} the rank {}", part.rank));
        } else if row != NO_ROW {
            part.rows += 1;
            part.push(row).map_err(no_room)?;
        }
        Ok(())
    }
}

fn no_room(error: io::Error) -> String {
    Error::TempFile(error).to_string()
}

/// Splits a file that [`recognise`] has recognised. Its rows may be in any order, and the parts are
/// in that of their ranks.
pub fn split(input: impl Read) -> Result<Vec<LayerPart>, Error> {
    let mut splitter = Splitter::default();
    crate::read_lines(input, |number, line| {
        let taken = match line.trim_ascii() {
            [] => Ok(()),
            line if number == 1 => splitter.take_header(line),
            line => splitter.take(line),
        };
        taken.map_err(|cause| {
            io::Error::other(format!("line {number}: {cause}; fetch or export the file again"))
        })
    })?;
    let found = splitter.parts.iter().map(|part| part.rows).sum();
    match splitter.declared {
        Some(declared) if declared == found => {}
        Some(declared) if declared < found => return Err(Error::Miscounted { declared, found }),
        Some(declared) => {
            return Err(Error::Incomplete(format!(
                "it says that it has {declared} rows, and has {found}"
            )));
        }
        None if !splitter.has_count_column => {}
        None => return Err(Error::Incomplete("it has no count of its rows at its end".into())),
    }
    splitter.parts.sort_by_key(|part| part.rank);
    splitter
        .parts
        .into_iter()
        .map(PartWriter::finish)
        .collect::<io::Result<_>>()
        .map_err(Error::TempFile)
}
