//! Writes a converted zone: the script, the feed and the list of numbers.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};

use enumd_config::{Domain, Number};
use enumd_numbers::{Hit, Record, Target};

use super::builder::Zone;
use super::profile::ProfileId;
use super::selections::{FeedRow, Selections};
use super::{ConvertError, Findings, wildcards};

/// The length of the sample number for a prefix. A prefix that is this long already gets one more
/// digit.
const SAMPLE_DIGITS: usize = 11;

pub struct Conversion {
    suffix: Domain,
    name_server: Option<Domain>,
    ttl: Option<u32>,
    selections: Selections,
    numbers: Vec<FeedRow>,
    prefixes: Vec<FeedRow>,
}

impl Conversion {
    pub(super) fn of(mut zone: Zone, findings: &mut Findings<'_>) -> Result<Self, ConvertError> {
        wildcards::warn(&zone, findings);
        zone.expand_root_wildcard();
        let Zone { suffix, name_server, ttl, profiles, numbers, prefixes, .. } = zone;
        let mut selections = Selections::new(profiles, &prefixes);
        let joined = [numbers, prefixes].map(|items| selections.join(items, findings));
        selections.choose_default();
        let [numbers, prefixes] = joined.map(|names| selections.rows(names, findings));
        match numbers.len() + prefixes.len() {
            0 => Err(ConvertError::NoNumbers),
            _ => Ok(Self { suffix, name_server, ttl, selections, numbers, prefixes }),
        }
    }

    /// The zone's name, and its counts of numbers, prefixes and profiles.
    pub fn summary(&self) -> String {
        let suffix = &self.suffix;
        let numbers = self.numbers.len();
        let prefixes = self.prefixes.len();
        let profiles = self.used_profiles().len();
        format!("{suffix}. Numbers: {numbers}. Prefixes: {prefixes}. Profiles: {profiles}.")
    }

    fn used_profiles(&self) -> BTreeSet<ProfileId> {
        let selected = self.selections.of_entities().flat_map(|(_, profiles)| profiles).copied();
        selected.chain(self.selections.default_profile()).collect()
    }

    pub fn write_script(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        let Self { suffix, selections, .. } = self;
        writeln!(out, "# The zone {suffix}. Run on a new system: enumd cmd --file THIS")?;
        writeln!(out, "# It admits no client: add yours with ent-enum-acl.")?;
        write!(out, "chg-enumopts:dialect=standard:notfound=none")?;
        if let Some(ttl) = self.ttl {
            write!(out, ":ttl={}", ttl.min(i32::MAX.cast_unsigned()))?;
        }
        if let Some(server) = &self.name_server {
            write!(out, ":nsname={server}")?;
        }
        writeln!(out)?;
        if suffix.as_str() != "e164.arpa" {
            writeln!(out, "ent-enum-suffix:domain={suffix}")?;
        }
        let is_default = |id| selections.default_profile() == Some(id);
        let name = |id| if is_default(id) { "default".into() } else { format!("zone{}", id + 1) };
        for id in self.used_profiles() {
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
