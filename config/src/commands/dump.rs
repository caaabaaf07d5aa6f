//! Writes the tables as the script that makes them on a new system.

use std::fmt::Display;

use super::access::Acl;
use super::arguments::{Keyword, parameter};
use super::{Arguments, Fault, naptr, options, selections};
use crate::ProfileName;
use crate::tables::{Profile, Selection, Tables};

pub(super) fn script(tables: &Tables, arguments: &Arguments) -> Result<String, Fault> {
    let mut lines = vec!["# Run on a new system: enumd cmd --file THIS".to_owned()];
    // A later option that has its default is left out, so that the script also runs before an upgrade is finished.
    let mut enum_values = options::enum_values(&tables.options);
    let later = tables.later_options.iter();
    enum_values.extend(later.map(|(option, value)| options::later_option_value(*option, *value)));
    let groups = [
        ("chg-stpopts", options::country_values(&tables.options)),
        ("chg-enumopts", enum_values),
        ("chg-thm-alm", options::thermal_values(&tables.options)),
        ("chg-mtc-measopts", options::report_values(&tables.options)),
    ];
    for (command, values) in groups {
        let parameters = values.iter().map(|(name, value)| parameter(name, value));
        lines.push(command.to_owned() + &String::from_iter(parameters));
    }
    let first = Tables::default().suffixes;
    let gone = first.iter().filter(|(domain, it)| tables.suffixes.get(*domain) != Some(it));
    let added = tables.suffixes.iter().filter(|(domain, it)| first.get(*domain) != Some(it));
    lines.extend(gone.map(|(domain, _)| format!("dlt-enum-suffix:domain={domain}")));
    lines.extend(added.map(|(domain, suffix)| {
        format!("ent-enum-suffix:domain={domain}{}", optional("cc", suffix.country))
    }));
    for acl in [Acl::Enum, Acl::Pdbi] {
        lines.extend(acl.of(tables).keys().map(|entry| {
            let name = if entry.first().is_ipv4() { "ipaddr" } else { "ipaddr6" };
            format!("ent-{}{}", acl.word(), parameter(name, entry))
        }));
    }
    lines.extend(tables.profiles.iter().map(|(name, found)| profile(name, found)));
    for (id, row) in &tables.entities {
        lines.push(format!("ent-enum-profsel:entityid={id}{}", slots(row)));
    }
    lines.extend(tables.blocks.iter().map(|(start, row)| {
        format!("ent-enum-profsel:sdn={start}:edn={}{}", row.end, slots(&row.selection))
    }));
    if arguments.keyword("cards")?.unwrap_or(false) {
        cards(tables, &mut lines);
    }
    Ok(lines.join("\n") + "\n")
}

fn optional(name: &str, value: Option<impl Display>) -> String {
    value.map(|value| parameter(name, value)).unwrap_or_default()
}

fn profile(name: &ProfileName, profile: &Profile) -> String {
    let verb = if *name == ProfileName::default_profile() { "chg" } else { "ent" };
    let fields = match profile {
        Profile::Ns(target) | Profile::Cname(target) => parameter("rpdomain", target),
        Profile::Naptr(profile) => {
            naptr::values(profile).iter().map(|(name, value)| parameter(name, value)).collect()
        }
    };
    format!("{verb}-enum-prof:prn={name}:rtype={}{fields}", profile.record_type().word())
}

fn slots(selection: &Selection) -> String {
    let slots = selections::SLOTS.iter().zip(&selection.0);
    slots.map(|(slot, name)| optional(slot, name.as_ref())).collect()
}

fn cards(tables: &Tables, lines: &mut Vec<String>) {
    lines.push("# Leave out the lines of cards that the new system has already.".into());
    for (location, card) in &tables.cards {
        lines.push(format!("ent-card:loc={location}"));
        lines.extend(card.inhibited.then(|| format!("inh-card:loc={location}:force=yes")));
    }
    for ((location, port), address) in &tables.links {
        lines
            .push(format!("chg-ip-lnk:loc={location}:port={port}{}", parameter("ipaddr", address)));
    }
    for (name, host) in &tables.hosts {
        let kind = if host.local { "local" } else { "remote" };
        let address = parameter("ipaddr", host.address);
        lines.push(format!("ent-ip-host:host={name}{address}:type={kind}"));
    }
    for (name, connection) in &tables.connections {
        let host = connection.host.as_ref().map(ToString::to_string);
        let host = parameter("lhost", host.unwrap_or(connection.address.ip().to_string()));
        let (location, port, open) =
            (connection.location, connection.address.port(), connection.open.word());
        lines.push(format!(
            "ent-ip-conn:cname={name}:loc={location}{host}:lport={port}:open={open}"
        ));
    }
}
