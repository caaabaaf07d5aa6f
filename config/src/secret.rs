//! Reading keys and tokens, which come from the environment or from files and never from flags.

use std::path::Path;
use std::{env, io};

use crate::text;

/// `None` if the variable is unset or blank.
pub fn variable(name: &str) -> Option<String> {
    env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// The lines of a file of secrets, without blank ones and comments.
pub fn read_lines(path: &Path) -> io::Result<Vec<String>> {
    let bytes = text::read_small(path)?;
    let text = text::decode(&bytes);
    let lines = text.lines().map(str::trim);
    Ok(lines.filter(|line| !line.is_empty() && !line.starts_with('#')).map(String::from).collect())
}
