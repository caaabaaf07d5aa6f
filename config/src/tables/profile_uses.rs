//! How many selections use each profile, so that deleting one need not read them all.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use super::{Edit, Selection, Tables};
use crate::ProfileName;

/// Counts for the version of the tables that was last asked about. Copies of the tables share them,
/// and bring them up to date from the rows that differ.
#[derive(Clone, Default)]
pub(super) struct ProfileUses(Arc<Mutex<Option<Counts>>>);

struct Counts {
    /// The selections that were counted.
    counted: Tables,
    by_profile: HashMap<ProfileName, u32>,
}

impl Tables {
    /// Whether a selection uses the profile.
    pub(crate) fn is_profile_used(&self, name: &ProfileName) -> bool {
        let mut counts = self.profile_uses.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Counts { counted, by_profile } = counts
            .get_or_insert_with(|| Counts { counted: Self::empty(), by_profile: HashMap::new() });
        let selections =
            Self { entities: self.entities.clone(), blocks: self.blocks.clone(), ..Self::empty() };
        for name in counted.edits_to(&selections).iter().flat_map(profiles_in) {
            *by_profile.entry(name.clone()).or_default() += 1;
        }
        for name in selections.edits_to(counted).iter().flat_map(profiles_in) {
            if let Some(count @ 2..) = by_profile.remove(name) {
                by_profile.insert(name.clone(), count - 1);
            }
        }
        *counted = selections;
        by_profile.contains_key(name)
    }
}

fn profiles_in(edit: &Edit) -> impl Iterator<Item = &ProfileName> {
    let selection = match edit {
        Edit::Entity(_, selection) => selection.as_ref(),
        Edit::Block(_, block) => block.as_ref().map(|block| &block.selection),
        _ => None,
    };
    selection.into_iter().flat_map(|Selection(slots)| slots.iter().flatten())
}

/// They follow from the rows, so they never make two versions of the tables differ.
impl PartialEq for ProfileUses {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for ProfileUses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ProfileUses")
    }
}
