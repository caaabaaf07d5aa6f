//! The words for what a row does, and the value of `--actions`.

use std::str::FromStr;

use crate::error::OptionError;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Set,
    Delete,
    Skip,
}

/// "Cancel" is not here, for it may undo a port or call off one that is pending.
const SETS: &str = "set add insert update create new modify change replace upsert activate port portin \
                    added inserted updated created modified changed ported ins upd mod a i u m +";
const DELETES: &str = "delete remove disconnect deactivate return deleted removed disconnected \
                       deactivated returned del rem d";

impl Action {
    /// What a word means in most feeds.
    pub(crate) fn usual(word: &[u8]) -> Option<Self> {
        let word = text::fold(&text::plain(word));
        let is_in = |words: &str| words.split(' ').any(|known| known == word);
        is_in(SETS).then_some(Self::Set).or(is_in(DELETES).then_some(Self::Delete))
    }
}

/// `WORD=set|delete|skip,...`: a feed's own words, which come before the usual ones.
#[derive(Clone, Debug, Default)]
pub struct Actions(Vec<(String, Action)>);

impl Actions {
    /// Whether this is one of the feed's own words. Short codes may stand in any column, and do not count.
    pub(crate) fn has_own(&self, word: &[u8]) -> bool {
        word.len() > 2 && self.0.iter().any(|(own, _)| text::says(word, own))
    }

    /// An empty cell sets, unless a word says otherwise.
    pub(crate) fn meaning(&self, word: &[u8]) -> Option<Action> {
        let own = self.0.iter().find(|(own, _)| text::says(word, own)).map(|(_, action)| *action);
        own.or_else(|| if word.is_empty() { Some(Action::Set) } else { Action::usual(word) })
    }
}

impl FromStr for Actions {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let mut actions = Self::default();
        for pair in text.split(',') {
            let malformed = || OptionError::Action(pair.into());
            let (word, meaning) = pair.rsplit_once('=').ok_or_else(malformed)?;
            let action = match meaning.trim().to_lowercase().as_str() {
                "set" => Action::Set,
                "delete" => Action::Delete,
                "skip" => Action::Skip,
                _ => return Err(malformed()),
            };
            if actions.0.iter().any(|(known, _)| text::says(word.as_bytes(), known)) {
                return Err(OptionError::RepeatedWord(word.into()));
            }
            actions.0.push((word.into(), action));
        }
        Ok(actions)
    }
}
