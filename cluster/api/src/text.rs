//! The API's values as the command line and the reports print them.

use std::fmt::{self, Display};

use enumd_config::commands::Listing;

use crate::types::*;

impl CardState {
    pub const ALL: [Self; 4] = [Self::InService, Self::Abnormal, Self::Absent, Self::Inhibited];
}

impl AlarmEvent {
    /// Its number and its text, such as `UAM 14 Card is present`.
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
        if let Some(label_set) = self.lsblset {
            write!(f, ", lsblset {label_set}")?;
        }
        Ok(())
    }
}

impl Display for NumberRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        NumberRecord { rn: self.rn.clone(), sp: self.sp.clone(), lsblset: self.lsblset }.fmt(f)?;
        if let Some(prefix) = &self.prefix {
            write!(f, ", from prefix {prefix}*")?;
        }
        if let Some((start, end)) = self.start.as_ref().zip(self.end.as_ref()) {
            write!(f, ", from block {start}..{end}")?;
        }
        f.write_str(&in_layer(self.layer.as_deref()))
    }
}

/// What follows a row or a change to name its layer. Empty in a system that has only one.
pub fn in_layer(layer: Option<&str>) -> String {
    layer.map(|layer| format!(", in layer {layer}")).unwrap_or_default()
}

pub fn layer_listing(layers: &[LayerStatus]) -> Listing {
    let mut listing = Listing::new(&["LAYER", "RANK", "NUMBERS", "BLOCKS", "PREFIXES", "PENDING"]);
    for LayerStatus { name, rank, numbers, blocks, prefixes, pending } in layers {
        listing.row(&[name, rank, numbers, blocks, prefixes, pending]);
    }
    listing
}

impl Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Number     +{}, asked as {}", self.number, self.name)?;
        if let Some(at) = &self.at {
            writeln!(f, "Time       {at}")?;
        }
        writeln!(f, "Key        {}", self.key)?;
        let database = self.database.as_ref().map_or("not there".into(), NumberRow::to_string);
        let changed = self.changed_at_level.map(|level| format!(" (since level {level})"));
        writeln!(f, "Database   {database}{}", changed.unwrap_or_default())?;
        self.hidden.iter().try_for_each(|row| writeln!(f, "Hides      {row}"))?;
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
        writeln!(f, "Card       at level {}", self.level)?;
        self.pending.iter().try_for_each(|change| writeln!(f, "Pending    {change}"))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "Note       {note}"))
    }
}

impl Display for Takeover {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, level, .. } = self;
        writeln!(f, "Cards kept:     {}", self.kept.join(", "))?;
        let given_up = self.given_up.iter().map(|card| match card.last_level {
            Some(last) if last > *level => format!("{} (last heard at level {last})", card.loc),
            _ => card.loc.clone(),
        });
        writeln!(f, "Cards given up: {}", Vec::from_iter(given_up).join(", "))?;
        writeln!(f, "The system goes on from card {source}, which is at level {level}.")?;
        writeln!(
            f,
            "Changes from level {} on may be lost, if only the given-up cards have them.",
            level + 1
        )?;
        writeln!(
            f,
            "A given-up card that comes back saves those in a file, raises UAM 9026, and rejoins."
        )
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

/// A duration in the largest unit of which it has at least two, such as `90s` or `3h`.
pub fn short_duration(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds}s"),
        120..7200 => format!("{}m", seconds / 60),
        7200..172_800 => format!("{}h", seconds / 3600),
        _ => format!("{}d", seconds / 86_400),
    }
}

impl Display for Feeds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_layers = self.items.iter().any(|feed| feed.layer.is_some());
        let headings =
            ["FEED", "STATE", "LAST FILE", "AGE", "QUIET AFTER", "FOLLOWER HEARD", "LAYER"];
        let columns = headings.len() - usize::from(!has_layers);
        let mut listing = Listing::new(&headings[..columns]);
        for feed in &self.items {
            let limit = feed.quiet_after_seconds.map(|seconds| short_duration(seconds.into()));
            let cells: [&dyn Display; _] = [
                &feed.name,
                if feed.unknown { &"unknown" } else { &feed.state },
                &Listing::cell(feed.last_file.as_ref()),
                &short_duration(feed.age_seconds),
                &Listing::cell(limit),
                &Listing::cell(feed.heard_at.as_ref()),
                &Listing::cell(feed.layer.as_ref()),
            ];
            listing.row(&cells[..columns]);
        }
        write!(f, "{listing}")?;
        for feed in &self.items {
            let Some(error) = &feed.last_error else { continue };
            writeln!(f, "\nLast error of {}, at {}:\n{}", feed.name, error.at, error.text)?;
        }
        Ok(())
    }
}

impl Display for PendingChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at, level, author, source, .. } = self;
        let record = self.record.as_ref().map(ToString::to_string).unwrap_or_default();
        let row = self.action.zip(self.target.as_ref()).map(|(action, target)| match action {
            TimedAction::Set => format!("set {target} {record}"),
            TimedAction::Delete => format!("delete {target}"),
            TimedAction::Expire => format!("end {target} {record}"),
        });
        let file = self.file_rows.map(|rows| {
            if self.replaces {
                let whole = if self.layer.is_some() { "all" } else { "the database" };
                format!("replace {whole} with {rows} rows")
            } else {
                format!("import {rows} row{}", if rows == 1 { "" } else { "s" })
            }
        });
        let moves =
            self.moves.as_ref().map(|it| format!("move rn {} to rn {}", it.from_rn, it.to_rn));
        let what = Vec::from_iter(file.into_iter().chain(row).chain(moves)).join(": ");
        let layer = in_layer(self.layer.as_deref());
        write!(f, "{at} {what}{layer} (level {level}, {source}, by {author})")
    }
}

impl Display for TracedQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at, loc, source, reason, .. } = self;
        let asked = self.number.as_ref().map(|digits| format!("+{digits}")).or(self.name.clone());
        let asked = asked.as_deref().unwrap_or("-");
        let kind = self.kind.as_deref().unwrap_or("-");
        let rcode = self.rcode.as_deref().unwrap_or("dropped");
        write!(f, "{at} {loc} {source} {asked} {kind} {rcode}")?;
        for record in self.records.iter().filter(|record| record.kind != "SOA") {
            write!(f, " {}", record.uri.as_ref().unwrap_or(&record.data))?;
        }
        write!(f, " ({reason})")
    }
}
