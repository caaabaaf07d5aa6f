//! The parameters of a NAPTR profile.

use std::fmt::Display;

use enumd_rules::regexp;

use super::{Arguments, Result};
use crate::ProfileName;
use crate::naptr::{Regexp, UriTemplate};
use crate::tables::{FixedForm, Naptr, NaptrService, Profile, Rule};
use crate::value::Value;

const MAX_PREFIX_DIGITS: usize = 5;
const FIXED_FORM_PARAMETERS: [&str; 4] = ["sparm", "rrdomain", "rpdomain", "prefix"];
/// The parameters that no other type of profile has.
pub(super) const PARAMETERS: [&str; 8] =
    ["sparm", "rrdomain", "prefix", "service", "uri", "regexp", "order", "preference"];

/// The profile that `arguments` make of `old`.
pub(super) fn change(old: Naptr, arguments: &Arguments) -> Result<Naptr> {
    let preferred = arguments.value("pref")?.map(Naptr::preference_for);
    let preference = arguments.ranged("preference", 0..=u16::MAX)?;
    if preferred.is_some() && preference.is_some() {
        return Err(arguments.fault("pref", "it sets the preference too; give one of the two"));
    }
    let was_fixed = old.fixed_form().is_some();
    let rule = rule(old.rule, arguments)?;
    // A service that was given with a template or a regexp is dropped with it.
    let kept = old.service.filter(|_| was_fixed || !matches!(rule, Rule::Fixed(_)));
    let new = Naptr {
        rule,
        service: arguments.clearable("service", kept)?,
        order: arguments.ranged("order", 0..=u16::MAX)?.unwrap_or(old.order),
        preference: preferred.or(preference).unwrap_or(old.preference),
    };
    if new.service_field().is_none() {
        let reason =
            r#"a URI that is not sip, sips or tel needs it, such as service="E2U+mms:mailto""#;
        return Err(arguments.fault("service", reason));
    }
    Ok(new)
}

/// A warning about a profile that is valid, but that Kamailio, the commonest client, cannot use.
pub(super) fn notice(name: &ProfileName, profile: &Profile) -> Option<String> {
    let (opening, closing) = regexp::URI_RULE_ENDS;
    let cause = match &profile.naptr()?.rule {
        Rule::Fixed(_) => None,
        Rule::Uri(uri) => regexp::unsupported_by_kamailio(
            &[opening, &regexp::escape(uri.as_str()), closing].concat(),
        ),
        Rule::Regexp(rule) => regexp::unsupported_by_kamailio(rule.as_str()),
    };
    cause.map(|cause| format!("Kamailio cannot use profile {name}, which has {cause}"))
}

/// A `uri` or a `regexp` takes the place of the rule that was there.
fn rule(old: Rule, arguments: &Arguments) -> Result<Rule> {
    let rule = match (read_uri(arguments)?, read_regexp(arguments)?, old) {
        (Some(_), Some(_), _) => {
            return Err(arguments.fault("regexp", "a profile has a uri or a regexp, not both"));
        }
        (Some(uri), None, _) => Rule::Uri(uri),
        (None, Some(regexp), _) => Rule::Regexp(regexp),
        (None, None, Rule::Uri(old)) if arguments.text("uri").is_none() => Rule::Uri(old),
        (None, None, Rule::Regexp(old)) if arguments.text("regexp").is_none() => Rule::Regexp(old),
        (None, None, Rule::Fixed(old)) => return fixed_form(old, arguments),
        (None, None, _) => return fixed_form(FixedForm::default(), arguments),
    };
    let Some(name) = FIXED_FORM_PARAMETERS.into_iter().find(|name| arguments.sets(name)) else {
        return Ok(rule);
    };
    let other = if matches!(rule, Rule::Uri(_)) { "uri" } else { "regexp" };
    let reason = format!(
        "it belongs to EAGLE's fixed forms, and this profile has a {other}; leave it out, or give {other}=none"
    );
    Err(arguments.fault(name, reason))
}

fn read_uri(arguments: &Arguments) -> Result<Option<UriTemplate>> {
    let Some(template) = arguments.clearable::<UriTemplate>("uri", None)? else { return Ok(None) };
    let example = template.barest_example();
    if !regexp::is_uri(&example) {
        let reason = format!(
            r#"a number with no row would get "{example}", which is no URI; write one such as "sip:+{{dn}}@gw.example", or give a rule as regexp"#
        );
        return Err(arguments.fault("uri", reason));
    }
    Ok(Some(template))
}

fn read_regexp(arguments: &Arguments) -> Result<Option<Regexp>> {
    let Some(rule) = arguments.clearable::<Regexp>("regexp", None)? else { return Ok(None) };
    regexp::check(rule.as_str()).map_err(|flaw| arguments.fault("regexp", flaw))?;
    if regexp::split(rule.as_str()).is_some_and(|(_, uri)| uri.contains(['{', '}'])) {
        let reason = "a regexp is sent as it is, so it has no {fields}; give a template as uri";
        return Err(arguments.fault("regexp", reason));
    }
    Ok(Some(rule))
}

fn fixed_form(old: FixedForm, arguments: &Arguments) -> Result<Rule> {
    let new = FixedForm {
        service: arguments.value("sparm")?.unwrap_or(old.service),
        uri_domain: arguments.clearable("rrdomain", old.uri_domain)?,
        replacement: arguments.clearable("rpdomain", old.replacement)?,
        prefix: arguments.clearable("prefix", old.prefix)?,
    };
    if new.prefix.is_some_and(|prefix| prefix.digits() > MAX_PREFIX_DIGITS) {
        return Err(
            arguments.fault("prefix", format!("it must have 1 to {MAX_PREFIX_DIGITS} hex digits"))
        );
    }
    if new.service != NaptrService::PstnTel && new.uri_domain.is_none() {
        return Err(
            arguments.fault("rrdomain", format!("sparm={} needs it", new.service.to_text()))
        );
    }
    Ok(Rule::Fixed(new))
}

/// The parameters that make `naptr`. One that EAGLE could hold is given in EAGLE's words alone.
pub(super) fn values(naptr: &Naptr) -> Vec<(&'static str, String)> {
    fn text(value: Option<impl Display>) -> Option<String> {
        value.map(|value| value.to_string())
    }
    let form = naptr.fixed_form();
    let is_eagle_compatible = naptr.is_eagle_compatible();
    let (uri, regexp) = match &naptr.rule {
        Rule::Fixed(_) => (None, None),
        Rule::Uri(uri) => (Some(uri), None),
        Rule::Regexp(regexp) => (None, Some(regexp)),
    };
    let all = [
        ("sparm", text(form.map(|form| form.service.to_text()))),
        ("pref", text(is_eagle_compatible.then(|| naptr.is_preferred().to_text()))),
        ("rrdomain", text(form.and_then(|form| form.uri_domain.as_ref()))),
        ("rpdomain", text(form.and_then(|form| form.replacement.as_ref()))),
        ("prefix", text(form.and_then(|form| form.prefix))),
        ("order", text((!is_eagle_compatible).then_some(naptr.order))),
        ("preference", text((!is_eagle_compatible).then_some(naptr.preference))),
        ("service", text(naptr.service.as_ref())),
        ("uri", text(uri)),
        ("regexp", text(regexp)),
    ];
    all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}
