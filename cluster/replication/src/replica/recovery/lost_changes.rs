//! Saves the changes that only this card has, before it takes its system's data in place of its own.
//!
//! Each time gives files of one name: the numbers as a feed for each layer, those that later changes have superseded
//! as another, the transactions as text and, if the feeds cannot hold it all, a backup. A last file holds the alarm's text until someone acknowledges it.

use std::fmt::Write as _;
use std::sync::Arc;
use std::{io, iter};

use derive_new::new;
use enumd_config::Time;

use crate::environment::block_in_place;
use crate::replica::context::Context;
use crate::replica::host::Event;
use crate::replica::membership::joining::Joiner;
use crate::state::{Layer, State};
use crate::storage::snapshot;

const ALARM_SUFFIX: &str = ".alarm";

#[derive(new)]
pub(crate) struct LostChanges {
    context: Arc<Context>,
    joiner: Arc<Joiner>,
}

impl LostChanges {
    /// Saves what `own` has and `kept` lacks, if there is any, and raises the alarm.
    pub(crate) fn save(&self, own: &State, kept: &State) -> io::Result<()> {
        let Some(level) = own.diverges_from(kept) else { return Ok(()) };
        let folder = &self.joiner.setup.folder;
        let name = unused_name(&folder.disk.list()?, level + 1, own.level());
        let path = std::path::absolute(folder.path())?.join(&name).display().to_string();
        let [rows, superseded] = self.write_feeds(own, kept, own.main(), level, &name)?;
        let mut alarm = format!("rows: {rows}, in {path}.csv with notes in {name}.txt");
        if superseded > 0 {
            alarm += &format!(", and {superseded} to check in {name}.superseded.csv");
        }
        let mut of_layers = String::new();
        for layer in own.layers().iter().filter(|layer| !layer.name.is_main()) {
            let layer_name = &layer.name;
            let file = format!("{name}.layer-{layer_name}");
            let [rows, superseded] = self.write_feeds(own, kept, layer, level, &file)?;
            if rows + superseded == 0 {
                folder.disk.remove(&format!("{file}.csv"))?;
                continue;
            }
            alarm += &format!("; rows of layer {layer_name}: {rows}, and {superseded} to check");
            of_layers += &format!(
                "For the layer {layer_name}: enumd numbers import --layer {layer_name} {file}.csv\n"
            );
        }
        let has_backup = own.has_more_than_ports_since(level) || !own.remembers_since(level);
        if has_backup {
            // With no descent, so that it can be restored beside the system without an alarm.
            let mut backup = own.data_only();
            backup.lineage = Arc::default();
            folder.disk.replace(&format!("{name}.backup"), |out| snapshot::write(&backup, out))?;
        }
        let notes = notes(own, kept, level, &name, &of_layers, has_backup);
        folder.disk.replace(&format!("{name}.txt"), |out| out.write_all(notes.as_bytes()))?;
        tracing::error!("this card had changes that its system lacks: {alarm}");
        folder
            .disk
            .replace(&format!("{name}{ALARM_SUFFIX}"), |out| out.write_all(alarm.as_bytes()))?;
        self.report();
        Ok(())
    }

    /// Writes the rows of one layer that stand, and those that are superseded if there are any. Returns
    /// the two counts.
    fn write_feeds(
        &self,
        own: &State,
        kept: &State,
        layer: &Layer,
        level: u64,
        name: &str,
    ) -> io::Result<[u64; 2]> {
        let never_entered = Layer::new(layer.name.clone());
        let theirs = kept.layers_ever().find(|it| it.name == layer.name).unwrap_or(&never_entered);
        let write_feed = |file: String, superseded: bool| {
            let mut counts = [0_u64; 2];
            self.joiner.setup.folder.disk.replace(&file, |out| {
                let all = own.branch(layer).changes_missing_from(kept.branch(theirs), level);
                let counted = all.inspect(|it| counts[usize::from(it.is_superseded)] += 1);
                let mut rows = counted.filter(|it| it.is_superseded == superseded).map(|it| it.row);
                self.context.copy.host.write_feed(&mut rows, out)
            })?;
            Ok::<_, io::Error>(counts)
        };
        let [rows, superseded] = write_feed(format!("{name}.csv"), false)?;
        if superseded > 0 {
            write_feed(format!("{name}.superseded.csv"), true)?;
        }
        Ok([rows, superseded])
    }

    fn alarm_files(&self) -> io::Result<Vec<String>> {
        let mut names = self.joiner.setup.folder.disk.list()?;
        names.retain(|name| name.starts_with("lost-") && name.ends_with(ALARM_SUFFIX));
        names.sort();
        Ok(names)
    }

    /// Tells the card which saved changes have not been acknowledged.
    pub(crate) fn report(&self) {
        self.context.emit(Event::LostChanges(self.unacknowledged()));
    }

    pub(crate) fn unacknowledged(&self) -> Option<String> {
        let text_of = |name: String| {
            let bytes = self.joiner.setup.folder.disk.open(&name).and_then(|file| file.read_all());
            bytes.map_or(name, |bytes| String::from_utf8_lossy(&bytes).into_owned())
        };
        // A folder that cannot be listed has an alarm of its own.
        let texts = Vec::from_iter(self.alarm_files().ok()?.into_iter().map(text_of));
        (!texts.is_empty()).then(|| texts.join("; "))
    }

    /// Ends the alarm, and leaves the saved files. Returns whether there was one.
    pub(crate) fn acknowledge(&self) -> Result<bool, String> {
        let disk = &self.joiner.setup.folder.disk;
        block_in_place(|| {
            let names = self.alarm_files()?;
            names.iter().try_for_each(|name| disk.remove(name))?;
            self.report();
            disk.sync().map(|()| !names.is_empty())
        })
        .map_err(|error: io::Error| error.to_string())
    }
}

/// Levels are used again after a fork, so an earlier loss may have had the same ones.
fn unused_name(files: &[String], first: u64, last: u64) -> String {
    let plain = format!("lost-{first}-{last}");
    let mut names = iter::once(plain.clone()).chain((2..).map(|nth| format!("{plain}-{nth}")));
    names.find(|name| !files.contains(&format!("{name}.txt"))).unwrap_or_default()
}

fn notes(
    own: &State,
    kept: &State,
    level: u64,
    name: &str,
    of_layers: &str,
    has_backup: bool,
) -> String {
    let mut text = format!(
        "This card had the transactions below, and the system went on without them after level {level}.\n\
         The system uses their levels again for other transactions.\n\n\
         {name}.csv has the changes to numbers, pending ones too.\n\
         To make them: enumd numbers import {name}.csv\n\
         {of_layers}\
         Rows that the system had changed later are in {name}.superseded.csv, if there are any.\n\
         Changes to tables, scheduled files and moves, and cancellations are in neither. Make those again by hand.\n"
    );
    if !kept.remembers_since(level) {
        text += "The system's history did not reach back far enough, so the file may also undo newer changes. Check it.\n";
    }
    if has_backup {
        writeln!(text, "{name}.backup is a backup of all that this card had.").ok();
    }
    text += "\n";
    for entry in own.journal().into_iter().filter(|entry| entry.level > level) {
        let at = Time::from_ms(entry.at_ms);
        writeln!(text, "{} {at} {}: {}", entry.level, entry.author, entry.description).ok();
    }
    text
}
