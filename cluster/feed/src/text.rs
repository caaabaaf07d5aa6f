//! Text in an unknown encoding. Digits and separators are the same in UTF-8 and the code pages,
//! so a feed is read as bytes, and only the rare cell with other letters is decoded.

use std::borrow::Cow;
use std::collections::HashMap;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;
use unicode_normalization::UnicodeNormalization;

/// A value in a message is cut after this many characters, to keep the message on a line.
const MAX_DISPLAYED_CHARS: usize = 60;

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

/// Every valid decoding of `bytes`. A name is too short to reveal its code page, so callers try to
/// match it in each of them.
pub(crate) fn decodings(bytes: &[u8]) -> impl Iterator<Item = Cow<'_, str>> {
    let utf8 = str::from_utf8(bytes).ok();
    let pages = if utf8.is_some() { &[] } else { CODE_PAGES.as_slice() };
    let decoded = pages
        .iter()
        .filter_map(|page| page.decode_without_bom_handling_and_without_replacement(bytes));
    utf8.map(Cow::Borrowed).into_iter().chain(decoded)
}

/// A name without its quotes and spaces, and with its accents normalised.
pub(crate) fn unquote(name: &str) -> String {
    let is_kept = |c: &char| !c.is_whitespace() && !is_invisible(*c) && !"\"'«»“”„‘’".contains(*c);
    name.nfkc().filter(is_kept).collect()
}

/// A name as [`unquote`] gives it, in lower case, and without hyphens and underscores.
pub(crate) fn fold(name: &str) -> String {
    unquote(name).chars().flat_map(char::to_lowercase).filter(|c| !"_-".contains(*c)).collect()
}

/// Whether a cell has the word that the user gave, whatever its case, quotes, spacing, encoding and
/// closing punctuation.
pub(crate) fn equals_word(cell: &[u8], word: &str) -> bool {
    let bare = |text: &str| unquote(text).trim_end_matches(['.', ',', ';', '!']).to_lowercase();
    decodings(cell).any(|decoded| bare(&decoded) == bare(word))
}

/// Caches a result for each distinct value of a column, for columns that have few.
pub(crate) struct CellCache<T>(HashMap<Vec<u8>, T, foldhash::fast::RandomState>);

impl<T> Default for CellCache<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T: Clone> CellCache<T> {
    #[inline]
    pub(crate) fn get(&mut self, cell: &[u8], compute: impl FnOnce() -> T) -> T {
        /// A country has hundreds of operators, so this many spellings cover any real feed.
        const MAX_ENTRIES: usize = 10_000;
        const MAX_KEY_BYTES: usize = 1024;
        self.0.get(cell).cloned().unwrap_or_else(|| {
            let value = compute();
            if self.0.len() < MAX_ENTRIES && cell.len() <= MAX_KEY_BYTES {
                self.0.insert(cell.into(), value.clone());
            }
            value
        })
    }
}

/// A value in ASCII as far as possible, without the quotes that make a spreadsheet treat it as
/// text.
pub(crate) fn plain(bytes: &[u8]) -> String {
    const FULL_WIDTH_OFFSET: u32 = 0xfee0;
    let to_ascii = |c: char| match c {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - FULL_WIDTH_OFFSET) as u8),
        '\u{2010}'..='\u{2015}' | '\u{2043}' | '\u{2212}' | '\u{fe58}' | '\u{fe63}' => '-',
        // Arabic and Persian digits.
        '\u{660}'..='\u{669}' | '\u{6f0}'..='\u{6f9}' => {
            char::from(b'0' + (u32::from(c) % 16) as u8)
        }
        c if c.is_whitespace() => ' ',
        c => c,
    };
    let text = decodings(bytes).next().unwrap_or_else(|| String::from_utf8_lossy(bytes));
    let text: String = text.chars().filter(|&c| !is_invisible(c)).map(to_ascii).collect();
    let text = text.trim();
    let text = text.strip_prefix("=\"").unwrap_or(text);
    text.trim_matches(['"', '\'', ' ']).to_owned()
}

/// Padding, byte-order marks, soft hyphens, and the direction marks that come with a pasted number.
fn is_invisible(c: char) -> bool {
    matches!(c, '\0' | '\u{ad}' | '\u{61c}' | '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}

pub(crate) fn likeliest_encoding(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    detector.guess(None, Utf8Detection::Allow)
}

/// A value as it is safe to print on a terminal, in its likeliest encoding.
pub(crate) fn display(bytes: &[u8]) -> String {
    display_up_to(bytes, MAX_DISPLAYED_CHARS)
}

pub(crate) fn display_up_to(bytes: &[u8], characters: usize) -> String {
    let text = str::from_utf8(bytes).map(Cow::Borrowed).unwrap_or_else(|_| {
        let start = &bytes[..bytes.len().min(4 * characters)];
        likeliest_encoding(start).decode_without_bom_handling(start).0
    });
    let mut shown = String::new();
    for (index, c) in text.chars().enumerate() {
        if index == characters {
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
pub(crate) fn list(names: impl IntoIterator<Item: AsRef<[u8]>>) -> String {
    const MAX_LISTED: usize = 20;
    let mut quoted = names.into_iter().map(|name| format!("\"{}\"", display(name.as_ref())));
    let mut shown = Vec::from_iter(quoted.by_ref().take(MAX_LISTED));
    if quoted.next().is_some() {
        shown.push("...".into());
    }
    shown.join(", ")
}

/// "1 row" or "2 rows".
pub(crate) fn rows(count: u64) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}
