//! ENUMPROF: each profile, compiled, under an id that it keeps for as long as it exists.

use std::ops::Index;
use std::sync::Arc;

use enumd_config::ProfileName;
use enumd_config::tables::{Naptr, Profile};
use imbl::{OrdMap, Vector};

use super::ProfileId;
use super::template::{CompiledTemplate, UriOptions};

/// The default profile is entered first, and never deleted.
pub(crate) const DEFAULT_PROFILE: ProfileId = 0;

pub(crate) struct CompiledProfile {
    pub name: ProfileName,
    pub profile: Profile,
    /// `None` for an NS or CNAME profile, and for one with a `regexp` of its own.
    pub uri: Option<CompiledTemplate>,
}

/// A clone shares all its memory.
#[derive(Clone)]
pub(crate) struct Profiles {
    options: UriOptions,
    /// A deleted profile stays here until its id is used again.
    by_id: Vector<Arc<CompiledProfile>>,
    ids: OrdMap<ProfileName, ProfileId>,
    free_ids: Vector<ProfileId>,
}

impl Profiles {
    /// The default profile alone, as a new system has it.
    pub(super) fn new(options: UriOptions) -> Self {
        let mut profiles =
            Self { options, by_id: Vector::new(), ids: OrdMap::new(), free_ids: Vector::new() };
        profiles.set(ProfileName::default_profile(), None);
        profiles
    }

    pub(super) fn id_of(&self, name: &ProfileName) -> Option<ProfileId> {
        self.ids.get(name).copied()
    }

    /// Sets or deletes a profile. Returns its id, if that now stands for something else.
    pub(super) fn set(&mut self, name: ProfileName, profile: Option<Profile>) -> Option<ProfileId> {
        let is_default = name == ProfileName::default_profile();
        let Some(profile) =
            profile.or_else(|| is_default.then(|| Profile::Naptr(Naptr::default())))
        else {
            self.free_ids.extend(self.ids.remove(&name));
            return None;
        };
        let id = self.id_of(&name).or_else(|| self.free_ids.pop_back());
        let id = id.unwrap_or(self.by_id.len() as ProfileId);
        self.ids.insert(name.clone(), id);
        let compiled = self.compile(name, profile);
        match self.by_id.get_mut(id as usize) {
            Some(place) => *place = compiled,
            None => self.by_id.push_back(compiled),
        }
        Some(id)
    }

    /// Compiles every profile again if these are other options, and returns the ids that this changed.
    pub(super) fn set_options(&mut self, options: UriOptions) -> Vec<ProfileId> {
        if self.options == options {
            return Vec::new();
        }
        self.options = options;
        let again =
            |old: &Arc<CompiledProfile>| self.compile(old.name.clone(), old.profile.clone());
        self.by_id = self.by_id.iter().map(again).collect();
        self.all_ids().collect()
    }

    /// From 0, with those that are free.
    pub(crate) fn all_ids(&self) -> impl Iterator<Item = ProfileId> + use<> {
        0..self.by_id.len() as ProfileId
    }

    fn compile(&self, name: ProfileName, profile: Profile) -> Arc<CompiledProfile> {
        let rule = profile.naptr().map(|naptr| &naptr.rule);
        let uri = rule.and_then(|rule| CompiledTemplate::of_uri(rule, &self.options));
        Arc::new(CompiledProfile { name, profile, uri })
    }
}

impl Index<ProfileId> for Profiles {
    type Output = CompiledProfile;

    #[inline]
    fn index(&self, id: ProfileId) -> &CompiledProfile {
        &self.by_id[id as usize]
    }
}
