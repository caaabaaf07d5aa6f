//! The tables that get their commands from `keyed.rs`: their commands' names, and their rules.

use enumd_rules::country_code_length;
use imbl::OrdMap;

use super::Result;
use super::arguments::Arguments;
use super::keyed::{KeyedTable, NameAndHelp};
use crate::tables::{Host, Suffix, Tables};
use crate::{Digits, Domain, Number};

pub(super) struct Suffixes;

impl KeyedTable for Suffixes {
    type Key = Domain;
    type Row = Suffix;

    const KEY: &str = "domain=DOMAIN";
    const ENTER: NameAndHelp = (
        "ent-enum-suffix",
        "Serve numbers under a domain; with cc, the national numbers of that country",
    );
    const DELETE: NameAndHelp = ("dlt-enum-suffix", "Stop serving a domain");
    const RETRIEVE: NameAndHelp = ("rtrv-enum-suffix", "List the domains that are served");
    const TITLE: &str = "the suffix table";
    /// Each query is tried against every suffix.
    const MAX_ROWS: usize = 32;
    const NO_SUCH_ROW: &str = "this suffix is not served; rtrv-enum-suffix lists them";

    fn rows(tables: &Tables) -> &OrdMap<Domain, Suffix> {
        &tables.suffixes
    }

    fn rows_mut(tables: &mut Tables) -> &mut OrdMap<Domain, Suffix> {
        &mut tables.suffixes
    }

    fn exists_already(_: &Suffix) -> String {
        "this suffix is served already".into()
    }

    fn check_row(_: &Tables, domain: &Domain, row: &Suffix, arguments: &Arguments) -> Result<()> {
        let is_country_code =
            |code: Digits| country_code_length(format!("{code}00").as_bytes()) == code.count();
        if !row.country.is_none_or(is_country_code) {
            let reason = "this is no country code; give one such as 1, 44 or 353";
            return Err(arguments.fault("cc", reason));
        }
        let (digits, branches): (Vec<u8>, _) = domain.number_labels().partition(u8::is_ascii_digit);
        let digits = digits.len() + row.country.map_or(0, Digits::count);
        if digits > Number::MAX_DIGITS || branches.len() > 1 {
            let reason = "its first labels are part of each number, which has at most 15 digits and one label i";
            return Err(arguments.fault("domain", reason));
        }
        Ok(())
    }
}

pub(super) struct Hosts;

impl KeyedTable for Hosts {
    type Key = Domain;
    type Row = Host;

    const KEY: &str = "host=DOMAIN";
    const ENTER: NameAndHelp = ("ent-ip-host", "Name an address");
    const DELETE: NameAndHelp = ("dlt-ip-host", "Delete a host that is not in use");
    const RETRIEVE: NameAndHelp = ("rtrv-ip-host", "List hosts");
    const TITLE: &str = "the host table";
    const MAX_ROWS: usize = 1024;
    const NO_SUCH_ROW: &str = "there is no such host; rtrv-ip-host lists them";

    fn rows(tables: &Tables) -> &OrdMap<Domain, Host> {
        &tables.hosts
    }

    fn rows_mut(tables: &mut Tables) -> &mut OrdMap<Domain, Host> {
        &mut tables.hosts
    }

    fn exists_already(host: &Host) -> String {
        format!("this host exists already, with {}", host.address)
    }

    fn why_not_deletable(tables: &Tables, host: &Domain) -> Option<String> {
        let mut connections = tables.connections.iter();
        let (name, _) =
            connections.find(|(_, connection)| connection.host.as_ref() == Some(host))?;
        Some(format!("the host is in use by connection {name}; delete that first"))
    }
}
