//! The value of `--separator`.

use std::fmt;
use std::str::FromStr;

use crate::error::OptionError;

/// One character. A space stands for any run of spaces and tabs.
#[derive(Clone, Copy)]
pub struct Separator(pub(crate) char);

impl Separator {
    /// ASCII's unit separator. It replaces a non-ASCII separator as each line is read.
    pub(crate) const SUBSTITUTE: u8 = 0x1f;

    pub(crate) fn byte(self) -> u8 {
        if self.0.is_ascii() { self.0 as u8 } else { Self::SUBSTITUTE }
    }
}

impl FromStr for Separator {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        match text {
            "tab" | "\\t" => Ok(Self('\t')),
            "space" | "spaces" => Ok(Self(' ')),
            _ => match text.parse() {
                Ok('0'..='9' | '"' | '\r' | '\n') | Err(_) => {
                    Err(OptionError::Separator(text.into()))
                }
                Ok(character) => Ok(Self(character)),
            },
        }
    }
}

impl fmt::Display for Separator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            '\t' => f.write_str("tabs"),
            ' ' => f.write_str("spaces"),
            other => write!(f, "{other:?}"),
        }
    }
}
