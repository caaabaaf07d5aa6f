//! Every command: its name, its parameters, its help and what it does.

use std::sync::LazyLock;

use super::Effect::{self, Ask, Read, Write};
use super::acl::{self, EnumAcl, PdbiAcl};
use super::arguments::suggestion;
use super::options::OptionGroup;
use super::{
    Arguments, Command, Fault, Listing, Request, cards, connections, dump, keyed, keyed_tables,
    layers, options, profiles, selections,
};
use crate::tables::Tables;

/// `synopsis` has the parameters with spaces between them.
fn command(
    name: &'static str,
    synopsis: &'static str,
    help: &'static str,
    effect: Effect,
) -> Vec<Command> {
    let synopsis = synopsis.split_whitespace().collect();
    vec![Command { name, synopsis, help, effect, dump: None }]
}

fn option_command(
    name: &'static str,
    group: OptionGroup,
    help: &'static str,
    effect: Effect,
) -> Vec<Command> {
    vec![Command { name, synopsis: group.synopsis(), help, effect, dump: None }]
}

const PROFILE: &str = "prn=NAME [rtype=naptr|ns|cname] [sparm=pstntel|pstnsip|sip] [pref=yes|no] \
    [rrdomain=DOMAIN] [rpdomain=DOMAIN] [prefix=HEX] [service=\"SERVICE\"] [uri=\"TEMPLATE\"] \
    [regexp=\"REGEXP\"] [order=0..65535] [preference=0..65535]";
const SELECTION: &str = "[entityid=HEX] [sdn=HEX] [edn=HEX] [prn1=NS] [prn2=CNAME] [prn3=NAPTR] [prn4=NAPTR] \
    [prn5=NAPTR] [prn6=NAPTR] [prn7=NAPTR] [prn8=NAPTR] [prn9=NAPTR] [prn10=NAPTR]";
const SELECTION_KEY: &str = "[entityid=HEX] [sdn=HEX] [edn=HEX]";
const CLIENT: &str = "[ipaddr=IPV4] [ipaddr6=\"IPV6\"]";
const PDBI_CLIENT: &str = "[ipaddr=IPV4] [ipaddr6=\"IPV6\"] [layer=NAME]";
const LAYER: &str = "layer=NAME rank=0..9999";
const LINK: &str = "loc=LOC port=a|b|c|d [ipaddr=IP] [submask=ANY] [mcast=ANY] [duplex=ANY] [speed=ANY] [auto=ANY] [mactype=ANY]";
const MEASUREMENTS: &str = "[enttype=enum] [type=mtch|mtcd] [period=last]";
/// Enough for a screen or two; `num` asks for more.
const JOURNAL_LINES: usize = 50;

#[rustfmt::skip]
pub static COMMANDS: LazyLock<Vec<Command>> = LazyLock::new(|| [
    command("ent-enum-prof", PROFILE, "Enter a profile", Write(profiles::enter)),
    command("chg-enum-prof", PROFILE, "Change a profile; the value none clears a field", Write(profiles::change)),
    command("dlt-enum-prof", "prn=NAME", "Delete a profile that is not in use", Write(profiles::delete)),
    command("rtrv-enum-prof", "[prn=NAME] [rtype=naptr|ns|cname] [sparm=pstntel|pstnsip|sip] [prefix=HEX]", "List profiles", Read(profiles::retrieve)),
    command("ent-enum-profsel", SELECTION, "Give an entity, or the block from sdn to edn, its profiles", Write(selections::enter)),
    command("chg-enum-profsel", SELECTION, "Change a selection; the value none clears a slot", Write(selections::change)),
    command("dlt-enum-profsel", SELECTION_KEY, "Delete a selection", Write(selections::delete)),
    command("rtrv-enum-profsel", SELECTION_KEY, "List selections", Read(selections::retrieve)),
    command("ent-enum-acl", CLIENT, "Admit a client: an address, 10.1.*.* or 10.8.0.0/14", Write(acl::enter::<EnumAcl>)),
    command("dlt-enum-acl", CLIENT, "Stop admitting a client", Write(acl::delete::<EnumAcl>)),
    command("rtrv-enum-acl", CLIENT, "List the clients that are admitted", Read(acl::retrieve::<EnumAcl>)),
    command("ent-pdbi-acl", PDBI_CLIENT, "Let a provisioning system change numbers through PDBI", Write(acl::enter::<PdbiAcl>)),
    command("dlt-pdbi-acl", CLIENT, "Stop admitting it", Write(acl::delete::<PdbiAcl>)),
    command("rtrv-pdbi-acl", CLIENT, "List the provisioning systems that are admitted", Read(acl::retrieve::<PdbiAcl>)),
    keyed::commands::<keyed_tables::Suffixes>(),
    command("ent-enum-layer", LAYER, "Enter a layer of numbers; the lowest rank wins, and main has 100", Write(layers::enter)),
    command("chg-enum-layer", LAYER, "Change a layer's rank", Write(layers::change)),
    command("dlt-enum-layer", "layer=NAME", "Delete a layer, with its rows and its pending changes", Write(layers::delete)),
    command("rtrv-enum-layer", "", "List the layers, in the order in which they decide", Read(layers::retrieve)),
    option_command("chg-enumopts", OptionGroup::Enum, "Change the ENUM options", Write(options::change)),
    command("rtrv-enumopts", "", "Show the ENUM options", Read(|tables, _| OptionGroup::Enum.retrieve(&tables.options))),
    option_command("chg-stpopts", OptionGroup::Stp, "Set the default country code", Write(options::change_country)),
    command("rtrv-stpopts", "", "Show the default country code", Read(|tables, _| OptionGroup::Stp.retrieve(&tables.options))),
    command("rtrv-tables", "[cards=yes|no]", "Print the tables as a script for a new system", Read(|tables, given| dump::script(&COMMANDS, tables, given))),
    command("ent-card", "loc=LOC [type=ANY] [appl=enum64] [data=ANY]", "Reserve a location for a card", Write(cards::enter)),
    command("dlt-card", "loc=LOC", "Delete a card that is out of service; its process exits", Write(cards::delete)),
    command("inh-card", "loc=LOC [force=yes]", "Take a card out of service", Write(cards::inhibit)),
    command("alw-card", "loc=LOC", "Put a card back in service", Write(cards::allow)),
    command("rmv-card", "loc=LOC [force=yes]", "The same as inh-card", Write(cards::inhibit)),
    command("rst-card", "loc=LOC", "The same as alw-card", Write(cards::allow)),
    command("init-card", "loc=LOC", "Have a card reload its data, answering meanwhile", Ask(cards::reload)),
    command("ack-lost-chg", "[loc=LOC]", "End UAM 9026, once the changes that a card has saved are dealt with", Ask(cards::acknowledge_lost_changes)),
    command("rtrv-card", "[loc=LOC]", "List the cards", Read(cards::retrieve)),
    option_command("chg-thm-alm", OptionGroup::Thermal, "Set the two temperature levels", Write(options::change)),
    command("rtrv-thm-alm", "", "Show the temperature levels", Read(|tables, _| OptionGroup::Thermal.retrieve(&tables.options))),
    command("ent-ip-conn", "cname=NAME lhost=HOST|IP lport=PORT [loc=LOC] [prot=udp] [open=yes|no]", "Enter a card's listener, closed unless open=yes", Write(connections::enter)),
    command("chg-ip-conn", "cname=NAME [open=yes|no] [lhost=HOST|IP] [lport=PORT]", "Open, close or move a connection", Write(connections::change)),
    command("dlt-ip-conn", "cname=NAME", "Close and delete a connection", Write(connections::delete)),
    command("rtrv-ip-conn", "[cname=NAME] [loc=LOC]", "List connections", Read(connections::retrieve)),
    keyed::commands::<keyed_tables::Hosts>(),
    command("chg-ip-lnk", LINK, "Note which card has an address; 0.0.0.0 clears it", Write(connections::change_link)),
    command("rtrv-ip-lnk", "[loc=LOC] [port=a|b|c|d]", "List the cards' addresses", Read(connections::retrieve_links)),
    command("rept-stat-enum", "[loc=LOC] [mode=perf] [peakreset=yes]", "Report the service: cards, rates, totals and alarms", Ask(cards::report_service)),
    command("rept-stat-card", "[loc=LOC] [appl=ANY] [mode=ANY]", "Report cards and their connections", Ask(|draft, given| cards::named(&draft.tables, given).map(Request::Cards))),
    command("rept-stat-alm", "", "Count and list the active alarms", Ask(|_, _| Ok(Request::Alarms))),
    command("rept-stat-trbl", "", "List the active alarms, and this card's alarm history", Ask(|_, _| Ok(Request::Troubles))),
    command("rept-stat-db", "[loc=LOC] [display=ANY]", "Report each card's level, age, counts and digest", Ask(|draft, given| cards::named(&draft.tables, given).map(Request::Databases))),
    command("rept-stat-rtdb", "[loc=LOC]", "The same as rept-stat-db", Ask(|draft, given| cards::named(&draft.tables, given).map(Request::Databases))),
    command("rept-stat-mps", "", "Report the number stream: leader, load, feeds and each card's copy", Ask(|_, _| Ok(Request::Stream))),
    command("aud-data", "[type=ANY]", "Check every card's copy and compare them at one level", Ask(|_, _| Ok(Request::Audit))),
    command("rept-meas", MEASUREMENTS, "Print the registers: since each card's start, or of the last hour or day", Ask(|_, given| cards::report_measurements(given, false))),
    command("rept-ftp-meas", MEASUREMENTS, "Print the same as four reports in CSV", Ask(|_, given| cards::report_measurements(given, true))),
    option_command("chg-mtc-measopts", OptionGroup::Reports, "Have the reports written hourly and daily", Write(options::change)),
    command("rtrv-mtc-measopts", "", "Show which reports are written", Read(|tables, _| OptionGroup::Reports.retrieve(&tables.options))),
    command("rtrv-seculog", "[num=COUNT]", "Show who changed what, and when", Ask(|_, given| Ok(Request::Journal { most: given.ranged("num", 1..=100_000)?.unwrap_or(JOURNAL_LINES) }))),
    command("help", "[cmd=COMMAND]", "List the commands, or describe one", Read(help)),
].into_iter().flatten().collect());

/// EAGLE's commands that have nothing to do here, and what serves instead.
#[rustfmt::skip]
const SKIPPED: &[(&[&str], &str)] = &[
    (&["ent-serial-num", "rtrv-serial-num"], "enumd has no serial number"),
    (&["chg-ip-card", "rtrv-ip-card", "act-ip-lnk", "dact-ip-lnk"], "the host's own network settings apply"),
    (&["act-gpl", "chg-gpl", "copy-gpl", "rtrv-gpl", "rept-stat-gpl", "chg-upgrade-config"], "there are no GPLs; `enumd --version` gives the release"),
    (&["init-sys", "init-network"], "restart each card's process, or use init-card"),
    (&["rtrv-stp"], "use rept-stat-card"),
    (&["copy-tbl", "copy-fta"], "use `enumd backup`, or rtrv-tables"),
    (&["disp-tbl", "set-tbl"], "tables have no raw form; use rtrv-tables, and the ent- and chg- commands"),
    (&["disp-disk-stats"], "use `df` and `iostat` on the card's host, and rept-stat-db"),
    (&["act-ftp-trans"], "the reports are files in each card's reports_dir"),
    (&["netstat"], "use `ss -uan` on the card's host, or rept-stat-card"),
    (&["ping"], "use `ping` on the card's host, or `enumd status`"),
    (&["traceroute"], "use `traceroute` on the card's host"),
    (&["arp"], "use `ip neigh` on the card's host"),
    (&["nslookup"], "use `dig`, `enumd lookup` or `enumd explain`"),
    (&["msucount"], "use rept-meas:enttype=enum, or /metrics"),
    (&["connmgr"], "use rept-stat-card and rept-stat-trbl"),
    (&["cpum", "sysstat"], "use `top` on the card's host, and rept-stat-db"),
    (&["ee"], "use `tcpdump` on the card's host"),
    (&["pass"], "run the host's own tools: `ss`, `ping`, `ip`, `tcpdump`; rept-meas gives the counts"),
];

/// EAGLE's commands that are refused, because skipping one would silently leave its work undone.
#[rustfmt::skip]
const REFUSED: &[(&[&str], &str)] = &[
    (&["inh-alm", "unhb-alm", "ack-alm", "rtrv-inh-alm"], "enumd's alarms cannot be inhibited or acknowledged; silence the alert in your monitoring system"),
    (&["ent-user", "chg-user", "dlt-user", "rtrv-user", "rtrv-secu-user", "chg-pid"], "users are managed with `enumd users`"),
];

#[derive(Debug, Clone, Copy)]
pub(super) enum Found {
    Command(&'static Command),
    Skipped(&'static str),
}

pub(super) fn find(name: &str) -> Result<Found, Fault> {
    if let Some(command) = COMMANDS.iter().find(|command| command.name == name) {
        return Ok(Found::Command(command));
    }
    if let Some((_, why)) = REFUSED.iter().find(|(names, _)| names.contains(&name)) {
        return Err(Fault::general(format!("no such command: {why}")));
    }
    let skipped = SKIPPED.iter().find(|(names, _)| names.contains(&name));
    skipped.map(|(_, why)| Found::Skipped(why)).ok_or_else(|| {
        let names = COMMANDS.iter().map(|command| command.name);
        let near = suggestion(name, names.filter(|known| has_similar_noun(name, known)));
        let hint = if near.is_empty() { "; `help` lists them" } else { &near };
        Fault::general(format!("no such command{hint}"))
    })
}

/// A command is a verb and a noun. A known command with a different noun is not a likely typo, however
/// few letters differ, and suggesting it could do harm.
fn has_similar_noun(typed: &str, known: &str) -> bool {
    let Some(((_, typed), (_, known))) = typed.split_once('-').zip(known.split_once('-')) else {
        return true;
    };
    strsim::damerau_levenshtein(typed, known) <= known.len().div_ceil(4)
}

fn help(_: &Tables, arguments: &Arguments) -> Result<String, Fault> {
    Ok(match arguments.text("cmd").map(find).transpose()? {
        Some(Found::Command(command)) => format!("{}.\n{}\n", command.help, command.usage()),
        Some(Found::Skipped(why)) => format!("Skipped: {why}.\n"),
        None => {
            let mut listing = Listing::new(&["COMMAND", "WHAT IT DOES"]);
            COMMANDS.iter().for_each(|command| listing.row(&[&command.name, &command.help]));
            format!("{listing}`help COMMAND` gives a command's parameters.\n")
        }
    })
}
