//! The tables, compiled for routing.

use std::sync::Arc;

use enumd_config::tables::{Edit, Options, Tables};

use super::ProfileId;
use super::acl::Acl;
use super::profiles::Profiles;
use super::selections::Selections;
use super::template::UriOptions;

/// It never changes. Those of the next version of the tables share all that is the same.
pub(crate) struct RoutingTables {
    /// What it was compiled from.
    source: Tables,
    pub options: Options,
    pub acl: Arc<Acl>,
    pub selections: Selections,
    pub profiles: Profiles,
    /// The ids that stand for another profile than in the previous version, in order.
    pub changed_profiles: Vec<ProfileId>,
}

impl RoutingTables {
    /// Compiles only what differs from `previous`. Selections and ACL entries keep their counters.
    pub(crate) fn new(tables: &Tables, previous: Option<&Self>) -> Self {
        let uri_options = UriOptions::of(&tables.options);
        let (edits, mut profiles, mut selections) = match previous {
            Some(old) => {
                (old.source.edits_to(tables), old.profiles.clone(), old.selections.clone())
            }
            None => (tables.rows(), Profiles::new(uri_options.clone()), Selections::default()),
        };
        let mut changed_profiles = profiles.set_options(uri_options);
        // The profiles come before the selections that name them.
        for edit in &edits {
            let id_of = |name: &_| profiles.id_of(name);
            match edit {
                Edit::Profile(name, row) => {
                    changed_profiles.extend(profiles.set(name.clone(), row.clone()))
                }
                Edit::Entity(id, row) => selections.set_entity(*id, row.as_ref(), id_of),
                Edit::Block(start, row) => selections.set_block(*start, row.as_ref(), id_of),
                _ => {}
            }
        }
        changed_profiles.sort_unstable();
        changed_profiles.dedup();
        let acl = match previous {
            Some(old) if !edits.iter().any(|edit| matches!(edit, Edit::Acl(..))) => old.acl.clone(),
            _ => Arc::new(Acl::new(tables, previous.map(|old| &*old.acl))),
        };
        Self {
            source: tables.clone(),
            options: tables.options.clone(),
            acl,
            selections,
            profiles,
            changed_profiles,
        }
    }
}

/// The digits by which a number is looked up: its first MAXDNDIGS.
#[inline]
pub(crate) fn lookup_key<'a>(digits: &'a [u8], options: &Options) -> &'a [u8] {
    &digits[..digits.len().min(options.max_key_digits.into())]
}
