//! Text in an unknown encoding. Digits and separators are the same in UTF-8 and the code pages,
//! so a feed is read as bytes, and only the rare cell with other letters is decoded.

use std::borrow::Cow;
use std::collections::HashMap;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;
use unicode_normalization::UnicodeNormalization;

/// A value in a message is cut after this many characters, to keep the message on a line.
const MAX_SHOWN: usize = 60;

static CODE_PAGES: [&Encoding; 14] = [
    encoding_rs::WINDOWS_1252,
    encoding_rs::WINDOWS_1250,
    encoding_rs::WINDOWS_1251,
    encoding_rs::WINDOWS_1253,
    encoding_rs::WINDOWS_1254,
    encoding_rs::WINDOWS_1255,
    encoding_rs::WINDOWS_1256,
    encoding_rs::WINDOWS_1257,
    encoding_rs::ISO_8859_2,
    encoding_rs::KOI8_R,
    encoding_rs::SHIFT_JIS,
    encoding_rs::GBK,
    encoding_rs::BIG5,
    encoding_rs::EUC_KR,
];

/// Everything that these bytes can say. A name is too short to tell its code page by, so it is
/// matched against the name that is looked for in each of them.
pub(crate) fn readings(bytes: &[u8]) -> impl Iterator<Item = Cow<'_, str>> {
    let utf8 = str::from_utf8(bytes).ok();
    let pages = if utf8.is_some() { &[] } else { CODE_PAGES.as_slice() };
    let decoded = pages
        .iter()
        .filter_map(|page| page.decode_without_bom_handling_and_without_replacement(bytes));
    utf8.map(Cow::Borrowed).into_iter().chain(decoded)
}

/// A name less its quotes, its spacing and how its accents are composed.
pub(crate) fn unquote(name: &str) -> String {
    let counts = |c: &char| !c.is_whitespace() && !is_invisible(*c) && !"\"'«»“”„‘’".contains(*c);
    name.nfkc().filter(counts).collect()
}

/// A name less all that people vary: also case, hyphens and underscores.
pub(crate) fn fold(name: &str) -> String {
    unquote(name).chars().flat_map(char::to_lowercase).filter(|c| !"_-".contains(*c)).collect()
}

/// Whether a cell has the word that the user gave, whatever its case, quotes, spacing, encoding and
/// closing punctuation.
pub(crate) fn says(cell: &[u8], word: &str) -> bool {
    let bare = |text: &str| unquote(text).trim_end_matches(['.', ',', ';', '!']).to_lowercase();
    readings(cell).any(|reading| bare(&reading) == bare(word))
}

/// Remembers what was made of each value of a column, as such columns have few.
pub(crate) struct Memo<T>(HashMap<Vec<u8>, T, foldhash::fast::RandomState>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T: Clone> Memo<T> {
    #[inline]
    pub(crate) fn get(&mut self, cell: &[u8], work_out: impl FnOnce() -> T) -> T {
        /// A country has hundreds of operators, so this many spellings cover any real feed.
        const MAX_REMEMBERED: usize = 10_000;
        const LONGEST: usize = 1024;
        self.0.get(cell).cloned().unwrap_or_else(|| {
            let value = work_out();
            if self.0.len() < MAX_REMEMBERED && cell.len() <= LONGEST {
                self.0.insert(cell.into(), value.clone());
            }
            value
        })
    }
}

/// A value in plain ASCII where it can be, less the marks that keep it text in a spreadsheet.
pub(crate) fn plain(bytes: &[u8]) -> String {
    const FULL_WIDTH_OFFSET: u32 = 0xfee0;
    let narrow = |c: char| match c {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - FULL_WIDTH_OFFSET) as u8),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
        c if c.is_whitespace() => ' ',
        c => c,
    };
    let text = readings(bytes).next().unwrap_or_else(|| String::from_utf8_lossy(bytes));
    let text: String = text.chars().filter(|&c| !is_invisible(c)).map(narrow).collect();
    let text = text.trim();
    let text = text.strip_prefix("=\"").unwrap_or(text);
    text.trim_matches(['"', '\'', ' ']).to_owned()
}

/// Padding, byte-order marks, and the direction marks that come with a pasted number.
fn is_invisible(c: char) -> bool {
    matches!(c, '\0' | '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}

pub(crate) fn likeliest_encoding<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    pieces.into_iter().for_each(|piece| _ = detector.feed(piece, false));
    detector.guess(None, Utf8Detection::Allow)
}

/// A value as it is safe to print on a terminal, in its likeliest encoding.
pub(crate) fn show(bytes: &[u8]) -> String {
    show_up_to(bytes, MAX_SHOWN)
}

pub(crate) fn show_up_to(bytes: &[u8], characters: usize) -> String {
    let text = str::from_utf8(bytes).map(Cow::Borrowed).unwrap_or_else(|_| {
        let start = &bytes[..bytes.len().min(4 * characters)];
        likeliest_encoding([start]).decode_without_bom_handling(start).0
    });
    let mut shown = String::new();
    for (place, c) in text.chars().enumerate() {
        if place == characters {
            return shown + "...";
        } else if c.is_control() || is_invisible(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Names for a message, as many as can be read at a glance.
pub(crate) fn list<'a>(names: impl IntoIterator<Item = &'a [u8]>) -> String {
    const MAX_LISTED: usize = 20;
    let mut names = names.into_iter();
    let mut shown: Vec<String> =
        names.by_ref().take(MAX_LISTED).map(|name| format!("\"{}\"", show(name))).collect();
    shown.extend(names.next().map(|_| "...".into()));
    shown.join(", ")
}

/// "1 row" or "2 rows".
pub(crate) fn rows(count: u64) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}
