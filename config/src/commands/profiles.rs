//! The commands on ENUMPROF.

use std::fmt::Display;

use super::arguments::{check_room, suggestion};
use super::{Arguments, Draft, Listing, Result, naptr};
use crate::tables::{MAX_ROWS, Naptr, NaptrService, Profile, RecordType, Rule, Tables};
use crate::value::Value;
use crate::{HexDigits, ProfileName};

pub(super) fn enter(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let profiles = &mut draft.tables.profiles;
    let name: ProfileName = arguments.required("prn")?;
    if profiles.contains_key(&name) {
        return Err(arguments
            .fault("prn", format!("profile {name} exists already; change it with chg-enum-prof")));
    }
    check_room("ENUMPROF", profiles.len(), MAX_ROWS)?;
    let record_type = arguments.value("rtype")?.unwrap_or(RecordType::Naptr);
    let new = build(record_type, None, arguments)?;
    draft.notice = naptr::notice(&name, &new);
    profiles.insert(name, new);
    Ok(())
}

pub(super) fn change(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let name = arguments.required("prn")?;
    let old = existing(tables, &name, arguments, "prn")?;
    arguments.changes_something(1)?;
    let record_type = arguments.value("rtype")?.unwrap_or(old.record_type());
    let retyped = record_type != old.record_type();
    if retyped {
        let refuse = |reason: &str| Err(arguments.fault("rtype", reason));
        if name != ProfileName::default_profile() {
            return refuse("only the default profile can change its type; enter a new profile");
        }
        if record_type == RecordType::Cname {
            return refuse("the default profile must be naptr or ns");
        }
        if let Some(user) = selection_using(tables, &name) {
            return refuse(&format!(
                "{user} holds the profile in a slot for its present type; change that row first"
            ));
        }
        if record_type == RecordType::Naptr
            && arguments.value("sparm")?.is_some_and(|s: NaptrService| s != NaptrService::PstnTel)
        {
            let reason =
                "it must be pstntel as the default profile becomes naptr; change it afterwards";
            return Err(arguments.fault("sparm", reason));
        }
    }
    let new = build(record_type, Some(old).filter(|_| !retyped), arguments)?;
    draft.notice = naptr::notice(&name, &new);
    tables.profiles.insert(name, new);
    Ok(())
}

pub(super) fn delete(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let name = arguments.required("prn")?;
    existing(tables, &name, arguments, "prn")?;
    if name == ProfileName::default_profile() {
        return Err(arguments.fault("prn", "the default profile cannot be deleted"));
    }
    if let Some(user) = selection_using(tables, &name) {
        let reason = format!("the profile is in use by {user}; change or delete that row first");
        return Err(arguments.fault("prn", reason));
    }
    tables.profiles.remove(&name);
    Ok(())
}

pub(super) fn retrieve(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let name: Option<ProfileName> = arguments.get("prn")?;
    if let Some(name) = &name {
        existing(tables, name, arguments, "prn")?;
    }
    let record_type = arguments.value("rtype")?;
    let service = arguments.value("sparm")?;
    let prefix: Option<HexDigits> = arguments.get("prefix")?;
    let wanted = tables.profiles.iter().filter(|(found, profile)| {
        let form = profile.naptr().and_then(Naptr::fixed_form);
        name.as_ref().is_none_or(|name| name == *found)
            && record_type.is_none_or(|wanted: RecordType| wanted == profile.record_type())
            && (service.is_none() || service == form.map(|form| form.service))
            && (prefix.is_none() || prefix == form.and_then(|form| form.prefix))
    });
    Ok(list(&Vec::from_iter(wanted)).with_fill("ENUMPROF", tables.profiles.len(), MAX_ROWS))
}

/// The listing has EAGLE's columns, and more only if a profile needs them.
fn list(profiles: &[(&ProfileName, &Profile)]) -> Listing {
    let mut headings = vec!["PRN", "RTYPE", "PREF", "SPARM", "RRDOMAIN", "RPDOMAIN", "PREFIX"];
    if !profiles.iter().filter_map(|(_, profile)| profile.naptr()).all(Naptr::is_eagle_compatible) {
        headings.extend(["ORDER", "PREFERENCE", "SERVICE", "URI/REGEXP"]);
    }
    let mut listing = Listing::new(&headings);
    for (name, profile) in profiles {
        let naptr = profile.naptr();
        let form = naptr.and_then(Naptr::fixed_form);
        let target = match profile {
            Profile::Naptr(_) => form.and_then(|form| form.replacement.as_ref()),
            Profile::Ns(target) | Profile::Cname(target) => Some(target),
        };
        let rule = naptr.and_then(|naptr| match &naptr.rule {
            Rule::Fixed(_) => None,
            Rule::Uri(uri) => Some(uri.as_str()),
            Rule::Regexp(regexp) => Some(regexp.as_str()),
        });
        let cells: [&dyn Display; _] = [
            name,
            &profile.record_type().to_text(),
            &naptr.is_some_and(Naptr::is_preferred).to_text(),
            &Listing::cell(form.map(|form| form.service.to_text())),
            &Listing::cell(form.and_then(|form| form.uri_domain.as_ref())),
            &Listing::cell(target),
            &Listing::cell(form.and_then(|form| form.prefix)),
            &Listing::cell(naptr.map(|naptr| naptr.order)),
            &Listing::cell(naptr.map(|naptr| naptr.preference)),
            &Listing::cell(naptr.and_then(Naptr::service_field)),
            &Listing::cell(rule),
        ];
        listing.row(&cells[..headings.len()]);
    }
    listing
}

pub(super) fn existing<'a>(
    tables: &'a Tables,
    name: &ProfileName,
    arguments: &Arguments,
    parameter: &str,
) -> Result<&'a Profile> {
    tables.profiles.get(name).ok_or_else(|| {
        let near = suggestion(name.as_str(), tables.profiles.keys().map(ProfileName::as_str));
        let hint = if near.is_empty() { "; enter it with ent-enum-prof" } else { &near };
        arguments.fault(parameter, format!("there is no profile {name}{hint}"))
    })
}

/// A selection that uses the profile, in words.
fn selection_using(tables: &Tables, name: &ProfileName) -> Option<String> {
    if !tables.is_profile_used(name) {
        return None;
    }
    let entity = tables.entities.iter().find(|(_, selection)| selection.uses(name));
    entity.map(|(id, _)| format!("entity {id}")).or_else(|| {
        let (start, block) = tables.blocks.iter().find(|(_, block)| block.selection.uses(name))?;
        Some(format!("block {start} to {}", block.end))
    })
}

/// The profile that `arguments` make of `old`, which has the same type.
fn build(record_type: RecordType, old: Option<&Profile>, arguments: &Arguments) -> Result<Profile> {
    let old_target = match old {
        Some(Profile::Naptr(old)) => {
            return naptr::change(old.clone(), arguments).map(Profile::Naptr);
        }
        None if record_type == RecordType::Naptr => {
            return naptr::change(Naptr::default(), arguments).map(Profile::Naptr);
        }
        Some(Profile::Ns(target) | Profile::Cname(target)) => Some(target.clone()),
        None => None,
    };
    let preferred = arguments.value("pref")?.unwrap_or(false).then_some("pref");
    if let Some(name) =
        naptr::PARAMETERS.into_iter().find(|name| arguments.sets(name)).or(preferred)
    {
        let reason =
            format!("only a naptr profile has it, and this one is {}", record_type.to_text());
        return Err(arguments.fault(name, reason));
    }
    let target = arguments.clearable("rpdomain", old_target)?;
    let target = target.ok_or_else(|| {
        arguments.fault("rpdomain", format!("rtype={} needs it", record_type.to_text()))
    })?;
    Ok(if record_type == RecordType::Ns { Profile::Ns(target) } else { Profile::Cname(target) })
}
