//! From a number to its profiles. Nothing here knows a wire format.

mod acl;
mod route;
mod selections;
mod template;

use enumd_config::ProfileName;
use enumd_config::tables::{Naptr, Options, Profile, Tables};

pub(crate) use acl::Acl;
pub(crate) use route::{Answer, Basis, Route, Subject, route};
pub(crate) use selections::{RowKey, SelectionRow, Selections};
pub(crate) use template::{Template, TemplateValues};

/// A place in [`Plan::profiles`].
pub(crate) type ProfileId = u32;

/// The tables, arranged for routing. A plan is made once for each change to them.
pub(crate) struct Plan {
    pub options: Options,
    pub acl: Acl,
    pub selections: Selections,
    /// In order of name.
    pub profiles: Vec<(ProfileName, Profile)>,
    pub default_profile: ProfileId,
    /// Whether a number with no row and no selection gets the default profile.
    pub unknown_gets_default: bool,
}

impl Plan {
    /// Rows and ACL entries that `previous` has too keep their counts.
    pub(crate) fn new(tables: &Tables, previous: Option<&Self>) -> Self {
        let (default, mut profiles) = (ProfileName::default_profile(), tables.profiles.clone());
        profiles.entry(default.clone()).or_insert_with(|| Profile::Naptr(Naptr::default()));
        let profiles: Vec<_> = profiles.into_iter().collect();
        let id_of = |name: &ProfileName| {
            profiles.binary_search_by_key(&name, |(name, _)| name).ok().map(|at| at as ProfileId)
        };
        Self {
            options: tables.options.clone(),
            acl: Acl::new(tables, previous.map(|plan| &plan.acl)),
            selections: Selections::new(tables, id_of, previous.map(|plan| &plan.selections)),
            default_profile: id_of(&default).expect("it was entered above"),
            unknown_gets_default: tables.unknown_numbers_get_default(),
            profiles,
        }
    }

    /// The digits by which a number is looked up: MAXDNDIGS of them at most.
    #[inline]
    pub(crate) fn key<'a>(&self, digits: &'a [u8]) -> &'a [u8] {
        key(digits, &self.options)
    }
}

/// The digits of a number that the database is searched for.
#[inline]
pub(crate) fn key<'a>(digits: &'a [u8], options: &Options) -> &'a [u8] {
    &digits[..digits.len().min(options.max_key_digits.into())]
}
