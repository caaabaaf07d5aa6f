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

/// "Cancel" is in neither list, because it may mean undoing a port or withdrawing a pending one.
const SET_WORDS: &str = "set add insert update create new modify change replace upsert activate port portin \
                    added inserted updated created modified changed ported ins upd mod a i u m +";
const DELETE_WORDS: &str = "delete remove disconnect deactivate return deleted removed disconnected \
                       deactivated returned del rem d";

impl Action {
    /// What a word means in most feeds.
    pub(crate) fn usual(word: &[u8]) -> Option<Self> {
        let word = text::fold(&text::plain(word));
        let is_in = |words: &str| words.split(' ').any(|known| known == word);
        is_in(SET_WORDS).then_some(Self::Set).or(is_in(DELETE_WORDS).then_some(Self::Delete))
    }
}

/// `WORD=set|delete|skip,...`: a feed's own words, which take precedence over the usual ones.
#[derive(Clone, Debug, Default)]
pub struct Actions(Vec<(String, Action)>);

impl Actions {
    /// Whether `word` is one of the feed's own. Words of one or two letters are excluded, since any
    /// column may have such codes.
    pub(crate) fn has_own(&self, word: &[u8]) -> bool {
        word.len() > 2 && self.0.iter().any(|(own, _)| text::equals_word(word, own))
    }

    /// `None` for an unknown word. An empty cell sets, unless `--actions` says otherwise.
    pub(crate) fn meaning(&self, word: &[u8]) -> Option<Action> {
        let own =
            self.0.iter().find(|(own, _)| text::equals_word(word, own)).map(|(_, action)| *action);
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
            if actions.0.iter().any(|(known, _)| text::equals_word(word.as_bytes(), known)) {
                return Err(OptionError::RepeatedWord(word.into()));
            }
            actions.0.push((word.into(), action));
        }
        Ok(actions)
    }
}
