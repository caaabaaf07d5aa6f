//! Turns a record into a profile that generates it, with template fields in place of the number and
//! the routing number.

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::{MAX_ROWS, Tables};
use enumd_config::{Digits, EntityId};
use enumd_rules::country_code_length;
use enumd_rules::regexp::{self, Flaw};
use indexmap::IndexSet;

use crate::zone::Naptr;

/// An index into [`Profiles`].
pub(super) type ProfileId = u32;

/// The distinct profiles, each as parameters of `ent-enum-prof` that the command language has
/// accepted.
#[derive(Default)]
pub(super) struct Profiles(IndexSet<String>);

/// Whether a record belongs to one number or to a wildcard.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Number(Digits),
    Wildcard,
}

impl Profiles {
    pub(super) fn parameters(&self, id: ProfileId) -> &str {
        &self.0[id as usize]
    }

    pub(super) fn has_type(&self, id: ProfileId, record_type: &str) -> bool {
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
        let checked =
            script.and_then(|script| script.run(&Tables::default(), &Liveness::default()));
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

    /// Also returns the routing number that the profile's `{rn}` stands for.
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
            .any(|text| text.is_empty() || text.eq_ignore_ascii_case("none"))
        {
            return Err(
                "its service or its regexp is empty or none, and a profile's cannot be".into()
            );
        }
        let head =
            format!("rtype=naptr:order={order}:preference={preference}:service=\"{service}\"");
        if let Some((uri, rn)) = template(regexp, owner)
            && let Ok(id) = self.intern(format!("{head}:uri=\"{uri}\""))
        {
            return Ok((id, rn));
        }
        let id = self.intern(format!("{head}:regexp=\"{regexp}\""));
        Ok((id.map_err(|cause| backslash_advice(regexp).map_or(cause, String::from))?, None))
    }

    /// The same profile, with `rn` written out in place of `{rn}`.
    pub(super) fn with_rn(&mut self, id: ProfileId, rn: EntityId) -> Result<ProfileId, String> {
        self.intern(self.parameters(id).replace("{rn}", &rn.to_string()))
    }
}

/// Advice for a refused rule, where that of the command language would be wrong: a zone file has each
/// backslash twice.
fn backslash_advice(rule: &str) -> Option<&'static str> {
    match regexp::check(rule).err()? {
        Flaw::Pattern => Some(
            r"its pattern must be a POSIX extended regular expression of modest size; in a zone file, write \\+ for a plus, and [0-9] for a digit",
        ),
        Flaw::Doubled => Some(
            r"its regexp has too many backslashes; in a zone file, write \\+ for a plus, and \\1 for a group",
        ),
        _ => None,
    }
}

/// The URI template and the routing number. `None` if the rule already serves any number, or cannot
/// be a template.
fn template(rule: &str, owner: Owner) -> Option<(String, Option<EntityId>)> {
    let (pattern, replacement) =
        regexp::split(rule).filter(|(_, uri)| !uri.contains(['{', '}', '<', '>']))?;
    let number = if let Owner::Number(number) = owner { number.to_string() } else { String::new() };
    let national = &number[country_code_length(number.as_bytes())..];
    // Fewer digits may be in a host's name by chance.
    let national = Some(national).filter(|digits| digits.len() >= 4);
    if !rule.contains(";rn=") && national.is_none_or(|digits| !rule.contains(digits)) {
        return None;
    }
    let uri = match (known_pattern(pattern, &number), owner) {
        (Some(KnownPattern { group }), _) => {
            regexp::substitute(replacement, |nth| group.filter(|_| nth == 1)).ok()?
        }
        (None, Owner::Number(_)) => regexp::apply(rule.as_bytes(), &format!("+{number}")).ok()?,
        (None, Owner::Wildcard) => return None,
    };
    let (mut uri, rn) = extract_rn(&uri, &number);
    if let Some(national) = national {
        uri = uri.replace(&number, "{dn}").replace(national, "{national}");
    }
    Some((uri, rn))
}

/// A pattern that is known to match the whole number.
struct KnownPattern {
    /// The template field that its one group stands for, if it has a group.
    group: Option<&'static str>,
}

/// Recognises the common patterns, which saves a large zone ten million regex searches.
fn known_pattern(pattern: &str, number: &str) -> Option<KnownPattern> {
    let inner = pattern.trim_start_matches('^').trim_end_matches('$');
    let is_rest = |text| ["(.*)", "(.+)", "([0-9]*)", "([0-9]+)"].contains(&text);
    let country = &number[..country_code_length(number.as_bytes())];
    let group = match (inner, inner.strip_prefix(r"\+")) {
        _ if pattern.len() > inner.len() + 2 => return None,
        (".*" | ".+", _) => None,
        ("(.*)" | "(.+)" | "(^.*$)" | "(^.+$)", _) => Some("+{dn}"),
        (_, Some(rest)) if !number.is_empty() && rest == number => None,
        (_, Some(rest)) if is_rest(rest) => Some("{dn}"),
        (_, Some(rest)) if rest.strip_prefix(country).is_some_and(is_rest) => Some("{national}"),
        _ => return None,
    };
    Some(KnownPattern { group })
}

/// Replaces the value of `;rn=` by `{rn}` and returns it, if a card would write it the same way.
fn extract_rn(uri: &str, number: &str) -> (String, Option<EntityId>) {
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
