//! The API's values as the command line and the reports print them.

use std::fmt::{self, Display};

use enumd_config::commands::Listing;

use crate::{AlarmEvent, CardState, Explanation, NumberRecord, NumberRow, Selected, UpgradeStatus};

impl CardState {
    pub const ALL: [Self; 4] = [Self::InService, Self::Abnormal, Self::Absent, Self::Inhibited];
}

impl AlarmEvent {
    pub fn headline(&self) -> String {
        let (kind, number) = self.uam.map_or(("UIM", self.uim.unwrap_or(0)), |uam| ("UAM", uam));
        format!("{kind} {number} {}", self.text)
    }
}

impl Display for NumberRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.rn, &self.sp) {
            (Some(rn), _) => write!(f, "rn {rn}")?,
            (_, Some(sp)) => write!(f, "sp {sp}")?,
            _ => f.write_str("no entity")?,
        }
        self.lsblset.iter().try_for_each(|set| write!(f, ", lsblset {set}"))
    }
}

impl Display for NumberRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        NumberRecord { rn: self.rn.clone(), sp: self.sp.clone(), lsblset: self.lsblset }.fmt(f)?;
        self.prefix.iter().try_for_each(|prefix| write!(f, ", from prefix {prefix}*"))?;
        let Some((start, end)) = self.start.as_ref().zip(self.end.as_ref()) else { return Ok(()) };
        write!(f, ", from block {start}..{end}")
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Number     +{}, asked as {}", self.number, self.name)?;
        self.at.iter().try_for_each(|at| writeln!(f, "Time       {at}"))?;
        writeln!(f, "Key        {}", self.key)?;
        let database = self.database.as_ref().map_or("not there".into(), NumberRow::to_string);
        writeln!(f, "Database   {database} (level {})", self.level)?;
        match &self.selection {
            Some(Selected { table, row }) => writeln!(f, "Selection  {table} row {row}")?,
            None if self.profiles.is_empty() => writeln!(f, "Selection  none")?,
            None => writeln!(f, "Selection  none, so the default profile decides")?,
        }
        let profiles = if self.profiles.is_empty() { "none" } else { &self.profiles.join(", ") };
        writeln!(f, "Profiles   {profiles}")?;
        writeln!(f, "Reply      {}", self.rcode)?;
        for record in &self.records {
            let section = if record.section == "answer" { "Answer" } else { "Authority" };
            writeln!(f, "{section:<11}{} {}", record.kind, record.data)?;
        }
        self.pending.iter().try_for_each(|change| writeln!(f, "Pending    {change}"))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "Note       {note}"))
    }
}

impl Display for UpgradeStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut cards = Listing::new(&["LOC", "VERSION", "READS FORMAT"]);
        for card in &self.cards {
            let version = card.version.as_deref().unwrap_or("not reached");
            cards.row(&[&card.loc, &version, &Listing::cell(card.format)]);
        }
        writeln!(f, "Active format: {}\n\n{cards}", self.active_format)?;
        if self.steps.is_empty() {
            return writeln!(f, "Nothing is left to do.");
        }
        writeln!(f, "Left to do:")?;
        self.steps.iter().try_for_each(|step| writeln!(f, "  {step}"))
    }
}
