//! Writes the tables as the script that makes them on a new system.

use super::acl::{self, EnumAcl, PdbiAcl};
use super::arguments::parameter;
use super::options::OptionGroup;
use super::{Arguments, Command, Fault, fields, layers, naptr, selections};
use crate::ProfileName;
use crate::tables::{Profile, Selection, Tables};
use crate::value::Value;

pub(super) fn script(
    commands: &[Command],
    tables: &Tables,
    arguments: &Arguments,
) -> Result<String, Fault> {
    let mut lines = vec!["# Run on a new system: enumd cmd --file THIS".to_owned()];
    // The country code comes first, because rncontext needs it.
    for (command, group) in [
        ("chg-stpopts", OptionGroup::Stp),
        ("chg-enumopts", OptionGroup::Enum),
        ("chg-thm-alm", OptionGroup::Thermal),
        ("chg-mtc-measopts", OptionGroup::Reports),
    ] {
        lines.push(command.to_owned() + &fields::as_parameters(group.options(), &tables.options));
    }
    lines.extend(keyed_tables(commands, &Tables::default(), &tables.service_tables()));
    lines.extend(layers::dump(tables));
    lines.extend(acl::dump::<EnumAcl>(tables));
    lines.extend(acl::dump::<PdbiAcl>(tables));
    lines.extend(tables.profiles.iter().map(|(name, found)| profile(name, found)));
    for (id, row) in &tables.entities {
        lines.push(format!("ent-enum-profsel:entityid={id}{}", slots(row)));
    }
    lines.extend(tables.blocks.iter().map(|(start, row)| {
        format!("ent-enum-profsel:sdn={start}:edn={}{}", row.end, slots(&row.selection))
    }));
    if arguments.value("cards")?.unwrap_or(false) {
        cards(commands, tables, &mut lines);
    }
    Ok(lines.join("\n") + "\n")
}

/// The commands that turn the keyed tables of `old` into those of `new`.
fn keyed_tables(commands: &[Command], old: &Tables, new: &Tables) -> Vec<String> {
    commands.iter().filter_map(|command| command.dump).flat_map(|dump| dump(old, new)).collect()
}

fn profile(name: &ProfileName, profile: &Profile) -> String {
    let verb = if *name == ProfileName::default_profile() { "chg" } else { "ent" };
    // A domain that is called `none` needs its final dot, or it would clear the field.
    let parameter =
        |name, value: &str| parameter(name, if value == "none" { "none." } else { value });
    let fields = match profile {
        Profile::Ns(target) | Profile::Cname(target) => parameter("rpdomain", target.as_str()),
        Profile::Naptr(profile) => {
            naptr::values(profile).iter().map(|(name, value)| parameter(*name, value)).collect()
        }
    };
    format!("{verb}-enum-prof:prn={name}:rtype={}{fields}", profile.record_type().to_text())
}

fn slots(selection: &Selection) -> String {
    let slots = selections::SLOTS.iter().zip(&selection.0);
    slots.filter_map(|(slot, name)| Some(parameter(slot, name.as_ref()?))).collect()
}

fn cards(commands: &[Command], tables: &Tables, lines: &mut Vec<String>) {
    lines.push("# Leave out the lines of cards that the new system has already.".into());
    for (location, card) in &tables.cards {
        lines.push(format!("ent-card:loc={location}"));
        lines.extend(card.inhibited.then(|| format!("inh-card:loc={location}:force=yes")));
    }
    for ((location, port), address) in &tables.links {
        lines
            .push(format!("chg-ip-lnk:loc={location}:port={port}{}", parameter("ipaddr", address)));
    }
    lines.extend(keyed_tables(commands, &tables.service_tables(), tables));
    for (name, connection) in &tables.connections {
        let host = connection.host.as_ref().map(ToString::to_string);
        let host = parameter("lhost", host.unwrap_or(connection.address.ip().to_string()));
        let location = connection.location;
        let port = connection.address.port();
        let open = connection.open.to_text();
        lines.push(format!(
            "ent-ip-conn:cname={name}:loc={location}{host}:lport={port}:open={open}"
        ));
    }
}
