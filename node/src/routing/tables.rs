//! The tables, compiled for routing.

use enumd_config::ProfileName;
use enumd_config::tables::{Naptr, Options, Profile, Tables};

use super::ProfileId;
use super::acl::Acl;
use super::selections::Selections;
use super::template::CompiledTemplate;

/// Built once for each change to the tables, and never modified.
pub(crate) struct RoutingTables {
    pub options: Options,
    pub acl: Acl,
    pub selections: Selections,
    /// Sorted by name.
    pub profiles: Vec<CompiledProfile>,
    pub default_profile: ProfileId,
}

pub(crate) struct CompiledProfile {
    pub name: ProfileName,
    pub profile: Profile,
    /// `None` for an NS or CNAME profile, and for one with a `regexp` of its own.
    pub uri: Option<CompiledTemplate>,
}

impl RoutingTables {
    /// Selections and ACL entries that are also in `previous` keep their counters.
    pub(crate) fn new(tables: &Tables, previous: Option<&Self>) -> Self {
        let default_name = ProfileName::default_profile();
        let mut profiles = tables.profiles.clone();
        profiles.entry(default_name.clone()).or_insert_with(|| Profile::Naptr(Naptr::default()));
        let compile = |(name, profile): (ProfileName, Profile)| {
            let rule = profile.naptr().map(|naptr| &naptr.rule);
            let uri = rule.and_then(|rule| CompiledTemplate::of_uri(rule, &tables.options));
            CompiledProfile { name, profile, uri }
        };
        let profiles: Vec<_> = profiles.into_iter().map(compile).collect();
        let id_of = |name: &ProfileName| {
            let index = profiles.binary_search_by_key(&name, |profile| &profile.name).ok()?;
            Some(index as ProfileId)
        };
        Self {
            options: tables.options.clone(),
            acl: Acl::new(tables, previous.map(|old| &old.acl)),
            selections: Selections::new(tables, id_of, previous.map(|old| &old.selections)),
            default_profile: id_of(&default_name).expect("it was entered above"),
            profiles,
        }
    }
}

/// The digits by which a number is looked up: its first MAXDNDIGS.
#[inline]
pub(crate) fn lookup_key<'a>(digits: &'a [u8], options: &Options) -> &'a [u8] {
    &digits[..digits.len().min(options.max_key_digits.into())]
}
