//! Writes the converted zones: the script, the feed and the list of numbers.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};

use enumd_config::{Domain, Number};
use enumd_numbers::{Hit, Record, Target};
use itertools::Itertools;

use super::builder::Zone;
use super::findings::Findings;
use super::profile::ProfileId;
use super::records::Records;
use super::selections::{FeedRow, Selections};
use super::{ConvertError, options, wildcards};

/// The length of the sample number for a prefix. A prefix that is this long already gets one more
/// digit.
const SAMPLE_DIGITS: usize = 11;
/// Every script enters this profile, used or not, so a system that has run one refuses any other.
const GUARD_PROFILE: ProfileId = 0;

pub struct Conversion {
    /// The zones' names, with commas between them.
    zone_names: String,
    suffixes: Vec<Domain>,
    name_server: Option<Domain>,
    ttl: Option<u32>,
    selections: Selections,
    numbers: Vec<FeedRow>,
    prefixes: Vec<FeedRow>,
}

impl Conversion {
    pub(super) fn of(
        zones: &[Zone],
        mut records: Records,
        findings: &mut Findings<'_>,
    ) -> Result<Self, ConvertError> {
        let zone_names = zones.iter().map(|zone| &zone.name).unique().join(", ");
        let suffixes = options::suffixes(zones, findings)?;
        let name_server = options::name_server(zones, findings);
        let ttl = records.lowest_ttl();
        wildcards::warn(&records, findings);
        records.expand_root_wildcard();
        let Records { profiles, numbers, prefixes, .. } = records;
        let mut selections = Selections::new(profiles, &prefixes);
        let joined = [numbers, prefixes].map(|items| selections.join(items, findings));
        selections.choose_default();
        let [numbers, prefixes] = joined.map(|names| selections.rows(names, findings));
        match numbers.len() + prefixes.len() {
            0 => Err(ConvertError::NoNumbers),
            _ => Ok(Self { zone_names, suffixes, name_server, ttl, selections, numbers, prefixes }),
        }
    }

    /// The zones' names, and the counts of numbers, prefixes and profiles.
    pub fn summary(&self) -> String {
        let names = &self.zone_names;
        let numbers = self.numbers.len();
        let prefixes = self.prefixes.len();
        let profiles = self.used_profiles().len();
        format!("{names}. Numbers: {numbers}. Prefixes: {prefixes}. Profiles: {profiles}.")
    }

    fn used_profiles(&self) -> BTreeSet<ProfileId> {
        let selected = self.selections.of_entities().flat_map(|(_, profiles)| profiles).copied();
        selected.chain(self.selections.default_profile()).collect()
    }

    pub fn write_script(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        let Self { zone_names, selections, .. } = self;
        writeln!(out, "# Converted from {zone_names}. Run on a new system: enumd cmd --file THIS")?;
        writeln!(out, "# It admits no client: add yours with ent-enum-acl.")?;
        self.write_guard(&mut out)?;
        write!(out, "chg-enumopts:dialect=standard:notfound=none")?;
        if let Some(ttl) = self.ttl {
            write!(out, ":ttl={ttl}")?;
        }
        if let Some(server) = &self.name_server {
            write!(out, ":nsname={server}")?;
        }
        writeln!(out)?;
        for suffix in &self.suffixes {
            writeln!(out, "ent-enum-suffix:domain={suffix}")?;
        }
        let is_default = |id| selections.default_profile() == Some(id);
        let name = |id| if is_default(id) { "default".into() } else { profile_name(id) };
        for id in
            self.used_profiles().into_iter().filter(|&id| id != GUARD_PROFILE || is_default(id))
        {
            let verb = if is_default(id) { "chg" } else { "ent" };
            let parameters = selections.profiles.parameters(id);
            writeln!(out, "{verb}-enum-prof:prn={}:{parameters}", name(id))?;
        }
        for (entity, profiles) in selections.of_entities() {
            write!(out, "ent-enum-profsel:entityid={entity}")?;
            // A selection has its NS profile in slot 1, its CNAME in slot 2, and NAPTRs from slot 3.
            let skipped_slots = ["ns", "cname"]
                .iter()
                .take_while(|record_type| !selections.profiles.has_type(profiles[0], record_type));
            for (slot, &id) in (skipped_slots.count() + 1..).zip(profiles) {
                write!(out, ":prn{slot}={}", name(id))?;
            }
            writeln!(out)?;
        }
        out.flush()
    }

    /// The options and the default profile hold for the whole system, so a second script would change the
    /// answers of the first. A script runs whole or not at all, and these commands stop it.
    fn write_guard(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "# A system that has converted zones already refuses the script here. Then do not import"
        )?;
        writeln!(
            out,
            "# the feed: convert all the zones in one command, and load that on a new system."
        )?;
        let parameters = self.selections.profiles.parameters(GUARD_PROFILE);
        writeln!(out, "ent-enum-prof:prn={}:{parameters}", profile_name(GUARD_PROFILE))?;
        // A script of release 1.1 may have entered no profile, and only given the default a template.
        // `sparm` is refused for a profile that has one.
        if self.selections.default_profile().is_some() {
            writeln!(out, "chg-enum-prof:prn=default:sparm=pstntel")?;
        }
        Ok(())
    }

    pub fn write_feed(&self, out: impl Write) -> io::Result<()> {
        let hit = |target, row: &FeedRow| Hit {
            target,
            record: Record { entity: Some(row.entity), label_set: None },
        };
        let numbers = self
            .numbers
            .iter()
            .filter_map(|row| Some(hit(Target::Number(row.digits.number()?), row)));
        let prefixes = self.prefixes.iter().map(|row| hit(Target::Prefix(row.digits), row));
        enumd_feed::write_rows(numbers.chain(prefixes), !self.prefixes.is_empty(), out)
    }

    /// For `compare`: each number, and one under each prefix.
    pub fn write_numbers(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        self.numbers.iter().try_for_each(|row| writeln!(out, "+{}", row.digits))?;
        for FeedRow { digits, .. } in
            self.prefixes.iter().filter(|row| row.digits.count() < Number::MAX_DIGITS)
        {
            let nines = "9".repeat(SAMPLE_DIGITS.saturating_sub(digits.count()).max(1));
            writeln!(out, "+{digits}{nines}")?;
        }
        out.flush()
    }
}

fn profile_name(id: ProfileId) -> String {
    format!("zone{}", id + 1)
}
