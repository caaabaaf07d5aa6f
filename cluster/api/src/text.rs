//! The API's values as the command line and the reports print them.

use std::fmt::{self, Display};

use crate::{AlarmEvent, CardState, Explanation, NumberRow, Selected, Severity, Written};

impl Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl CardState {
    pub const ALL: [Self; 4] = [Self::InService, Self::Abnormal, Self::Absent, Self::Inhibited];
}

impl Display for CardState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::InService => "IS-NR",
            Self::Abnormal => "IS-ANR",
            Self::Absent => "OOS-MT",
            Self::Inhibited => "OOS-MT-DSBLD",
        })
    }
}

impl AlarmEvent {
    pub fn headline(&self) -> String {
        let (kind, number) = self.uam.map_or(("UIM", self.uim.unwrap_or(0)), |uam| ("UAM", uam));
        format!("{kind} {number} {}", self.text)
    }
}

impl Display for NumberRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.rn, &self.sp) {
            (Some(rn), _) => write!(f, "rn {rn}")?,
            (_, Some(sp)) => write!(f, "sp {sp}")?,
            _ => f.write_str("no entity")?,
        }
        self.lsblset.iter().try_for_each(|set| write!(f, ", lsblset {set}"))?;
        self.start
            .iter()
            .zip(&self.end)
            .try_for_each(|(start, end)| write!(f, ", from block {start}..{end}"))
    }
}

impl Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { added, changed, deleted, unchanged, .. } = self;
        write!(f, "{added} added, {changed} changed, {deleted} deleted, {unchanged} unchanged")
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Number     +{}, asked as {}", self.number, self.name)?;
        writeln!(f, "Key        {}", self.key)?;
        let database = self.database.as_ref().map_or("not there".into(), NumberRow::to_string);
        writeln!(f, "Database   {database} (level {})", self.level)?;
        match &self.selection {
            Some(Selected { table, row }) => writeln!(f, "Selection  {table} row {row}")?,
            None => writeln!(f, "Selection  none, so the default profile decides")?,
        }
        writeln!(
            f,
            "Profiles   {}",
            if self.profiles.is_empty() { "none".into() } else { self.profiles.join(", ") }
        )?;
        writeln!(f, "Reply      {}", self.rcode)?;
        for record in &self.records {
            let section = if record.section == "answer" { "Answer" } else { "Authority" };
            writeln!(f, "{section:<11}{} {}", record.kind, record.data)?;
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "Note       {note}"))
    }
}
