//! From a record to the profile that gives it, with the number and the routing number taken out.

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::{MAX_ROWS, Tables};
use enumd_config::{Digits, EntityId};
use enumd_rules::{country_code_length, regexp};
use indexmap::IndexSet;

use crate::zone::Naptr;

/// A place in [`Profiles`].
pub(super) type ProfileId = u32;

/// Each as the parameters of `ent-enum-prof`, which the command language has accepted.
#[derive(Default)]
pub(super) struct Profiles(IndexSet<String>);

/// Whose record it is.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Number(Digits),
    Wildcard,
}

impl Profiles {
    pub(super) fn parameters(&self, id: ProfileId) -> &str {
        &self.0[id as usize]
    }

    pub(super) fn is(&self, id: ProfileId, record_type: &str) -> bool {
        self.parameters(id)["rtype=".len()..].starts_with(record_type)
    }

    fn intern(&mut self, parameters: String) -> Result<ProfileId, String> {
        if let Some(id) = self.0.get_index_of(&parameters) {
            return Ok(id as ProfileId);
        } else if self.0.len() + 1 == MAX_ROWS {
            return Err(format!(
                "it needs a profile of its own, and ENUMPROF is full at {MAX_ROWS}"
            ));
        }
        let script = Script::parse(&format!("ent-enum-prof:prn=p:{parameters}"));
        let checked = script.and_then(|it| it.run(&Tables::default(), &Liveness::default()));
        checked.map_err(|refusal| match refusal.parameter {
            Some(parameter) => format!("no profile can have {parameter}: {}", refusal.reason),
            None => refusal.reason,
        })?;
        Ok(self.0.insert_full(parameters).0 as ProfileId)
    }

    /// For an `ns` or a `cname` record.
    pub(super) fn of_name(&mut self, record_type: &str, target: &str) -> Result<ProfileId, String> {
        self.intern(format!("rtype={record_type}:rpdomain={target}"))
    }

    /// Also gives the routing number that the profile's `{rn}` stands for.
    pub(super) fn of_naptr(
        &mut self,
        record: &Naptr,
        owner: Owner,
    ) -> Result<(ProfileId, Option<EntityId>), String> {
        let Naptr { order, preference, flags, service, regexp, replacement } = record;
        let is_plain =
            |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'"');
        if !flags.eq_ignore_ascii_case("u") || !replacement.is_empty() {
            return Err(
                "a card gives only NAPTR records with the flag u and the replacement .".into()
            );
        } else if !is_plain(service) || !is_plain(regexp) {
            return Err(
                "its service or its regexp has a space, a quote or a byte that is not ASCII".into(),
            );
        } else if [service, regexp]
            .iter()
            .any(|it| it.is_empty() || it.eq_ignore_ascii_case("none"))
        {
            return Err(
                "its service or its regexp is empty or none, and a profile's cannot be".into()
            );
        }
        let head =
            format!("rtype=naptr:order={order}:preference={preference}:service=\"{service}\"");
        let templated = template(regexp, owner)
            .and_then(|(uri, rn)| Some((self.intern(format!("{head}:uri=\"{uri}\"")).ok()?, rn)));
        templated
            .map_or_else(|| Ok((self.intern(format!("{head}:regexp=\"{regexp}\""))?, None)), Ok)
    }

    /// The same profile, for this routing number alone.
    pub(super) fn with_rn(&mut self, id: ProfileId, rn: EntityId) -> Result<ProfileId, String> {
        self.intern(self.parameters(id).replace("{rn}", &rn.to_string()))
    }
}

/// The template and the routing number. Nothing, if the rule would serve any number as it is, or has no template.
fn template(rule: &str, owner: Owner) -> Option<(String, Option<EntityId>)> {
    let (pattern, replacement) =
        regexp::split(rule).filter(|(_, uri)| !uri.contains(['{', '}', '<', '>']))?;
    let number = if let Owner::Number(number) = owner { number.to_string() } else { String::new() };
    let national = &number[country_code_length(number.as_bytes())..];
    // Fewer digits may be in a host's name by chance.
    let national = Some(national).filter(|it| it.len() >= 4);
    if !rule.contains(";rn=") && national.is_none_or(|it| !rule.contains(it)) {
        return None;
    }
    let uri = match (whole_number(pattern, &number), owner) {
        (Some(group), _) => {
            regexp::substitute(replacement, |nth| group.filter(|_| nth == 1)).ok()?
        }
        (None, Owner::Number(_)) => regexp::apply(rule.as_bytes(), &format!("+{number}")).ok()?,
        (None, Owner::Wildcard) => return None,
    };
    let (mut uri, rn) = without_rn(&uri, &number);
    if let Some(national) = national {
        uri = uri.replace(&number, "{dn}").replace(national, "{national}");
    }
    Some((uri, rn))
}

/// For a pattern that surely matches the number, its one group as a template, if it has one. These are most
/// of those in use, and knowing them spares a zone ten million searches.
fn whole_number(pattern: &str, number: &str) -> Option<Option<&'static str>> {
    let inner = pattern.trim_start_matches('^').trim_end_matches('$');
    let is_rest = |text| ["(.*)", "(.+)", "([0-9]*)", "([0-9]+)"].contains(&text);
    let country = &number[..country_code_length(number.as_bytes())];
    match (inner, inner.strip_prefix(r"\+")) {
        _ if pattern.len() > inner.len() + 2 => None,
        (".*" | ".+", _) => Some(None),
        ("(.*)" | "(.+)" | "(^.*$)" | "(^.+$)", _) => Some(Some("+{dn}")),
        (_, Some(rest)) if !number.is_empty() && rest == number => Some(None),
        (_, Some(rest)) if is_rest(rest) => Some(Some("{dn}")),
        (_, Some(rest)) if rest.strip_prefix(country).is_some_and(is_rest) => {
            Some(Some("{national}"))
        }
        _ => None,
    }
}

/// Takes out the value of `;rn=`, if a card would write it the same way.
fn without_rn(uri: &str, number: &str) -> (String, Option<EntityId>) {
    let found = uri.split_once(";rn=").and_then(|(before, value)| {
        let (plus, value) = value.split_at(usize::from(value.starts_with('+')));
        let (digits, after) =
            value.split_at(value.find([';', '@', '%', '?']).unwrap_or(value.len()));
        let rn = digits
            .parse()
            .ok()
            .filter(|rn: &EntityId| rn.to_string() == digits && digits != number)?;
        Some((format!("{before};rn={plus}{{rn}}{after}"), Some(rn)))
    });
    found.unwrap_or_else(|| (uri.into(), None))
}
