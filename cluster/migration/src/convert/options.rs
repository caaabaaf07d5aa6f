//! Chooses the suffixes and the name server, which a system has once for all its zones.

use enumd_config::Domain;
use itertools::Itertools;

use super::ConvertError;
use super::builder::Zone;
use super::findings::Findings;

/// The suffix that a new system has already.
const BUILT_IN_SUFFIX: &str = "e164.arpa";
/// The rows of the suffix table, less that of [`BUILT_IN_SUFFIX`].
const MAX_NEW_SUFFIXES: usize = 31;

/// The suffixes to enter: the zones' names or, if those are too many, the domains that they lie under.
pub(super) fn suffixes(
    zones: &[Zone],
    findings: &mut Findings<'_>,
) -> Result<Vec<Domain>, ConvertError> {
    let names = new_suffixes(zones.iter().map(|zone| &zone.name));
    if names.len() <= MAX_NEW_SUFFIXES {
        return Ok(names);
    }
    let domains = Vec::from_iter(zones.iter().map(|zone| &zone.tree.domain).unique());
    let suffixes = new_suffixes(domains.iter().copied());
    if suffixes.len() > MAX_NEW_SUFFIXES {
        return Err(ConvertError::TooManySuffixes { found: suffixes.len(), max: MAX_NEW_SUFFIXES });
    }
    let domains = domains.iter().join(", ");
    findings.warn(zones[0].line, format!("a system has room for {MAX_NEW_SUFFIXES} more suffixes, so the {} zones are served as part of {domains}, with no SOA or NS record of their own", names.len()));
    Ok(suffixes)
}

fn new_suffixes<'a>(names: impl Iterator<Item = &'a Domain>) -> Vec<Domain> {
    names.filter(|name| name.as_str() != BUILT_IN_SUFFIX).unique().cloned().collect()
}

/// The first of the zones' servers whose name lies outside them all, since a card gives no addresses.
pub(super) fn name_server(zones: &[Zone], findings: &mut Findings<'_>) -> Option<Domain> {
    let endings = Vec::from_iter(zones.iter().map(|zone| format!(".{}", zone.name)));
    let servers = zones.iter().flat_map(|zone| &zone.servers);
    let chosen: Domain = servers
        .filter(|server| !endings.iter().any(|ending| server.ends_with(ending.as_str())))
        .find_map(|server| server.parse().ok())?;
    let names_others = |zone: &&Zone| {
        !zone.servers.is_empty() && zone.servers.iter().all(|server| server != chosen.as_str())
    };
    for Zone { name, line, .. } in zones.iter().filter(names_others) {
        findings.warn(
            *line,
            format!(
                "a system has one nsname, so the SOA and NS records of {name} now name {chosen}"
            ),
        );
    }
    Some(chosen)
}

/// Reports the address records, which a card does not serve.
pub(super) fn report_addresses(zones: &[Zone], findings: &mut Findings<'_>) {
    for (line, owner) in zones.iter().flat_map(|zone| &zone.addresses) {
        if zones.iter().any(|zone| zone.servers.contains(owner)) {
            findings.warn(*line, format!("a card gives no address for {owner}; if a parent delegates the zone, name its servers in another zone"));
        } else {
            findings.report_lost(*line, "a card serves no address record");
        }
    }
}
