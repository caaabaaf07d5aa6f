//! The commands on ENUMPRID and ENUMDNBK.

use std::fmt::Display;

use super::arguments::check_room;
use super::{Arguments, Draft, Fault, Listing, Result, profiles};
use crate::tables::{BlockSelection, MAX_ROWS, Selection, Tables};
use crate::value::Value;
use crate::{EntityId, HexDigits, Number};

pub(super) const SLOTS: [&str; Selection::SLOTS] =
    ["prn1", "prn2", "prn3", "prn4", "prn5", "prn6", "prn7", "prn8", "prn9", "prn10"];

enum ExistingRow {
    Entity(EntityId, Selection),
    Block(HexDigits, BlockSelection),
}

/// How a command names its row.
struct Key {
    entity: Option<EntityId>,
    start: Option<HexDigits>,
    end: Option<HexDigits>,
}

impl Key {
    fn read(arguments: &Arguments) -> Result<Self> {
        let bound = |name| match arguments.get::<HexDigits>(name)? {
            Some(bound) if bound.digits() < Number::MIN_DIGITS => Err(arguments.fault(
                name,
                format!("it must have 5 to 15 hex digits, and has {}", bound.digits()),
            )),
            bound => Ok(bound),
        };
        let key =
            Self { entity: arguments.get("entityid")?, start: bound("sdn")?, end: bound("edn")? };
        if key.entity.is_some() && key.start.or(key.end).is_some() {
            return Err(
                arguments.fault("entityid", "a row is an entity or a block; leave out sdn and edn")
            );
        }
        Ok(key)
    }

    fn parameters(&self) -> usize {
        [self.entity, self.start, self.end].iter().flatten().count()
    }

    fn find(&self, tables: &Tables, arguments: &Arguments) -> Result<ExistingRow> {
        if let Some(id) = self.entity {
            let row = tables
                .entities
                .get(&id)
                .map(|selection| ExistingRow::Entity(id, selection.clone()));
            return row.ok_or_else(|| {
                arguments
                    .fault("entityid", "ENUMPRID has no such row; rtrv-enum-profsel lists them")
            });
        }
        let unnamed = || Fault::general("name the row with entityid, sdn or edn");
        let bound = self.start.or(self.end).ok_or_else(unnamed)?;
        let parameter = if self.start.is_some() { "sdn" } else { "edn" };
        match tables.blocks.get_prev(&bound).filter(|(_, block)| bound <= block.end) {
            Some((&start, block))
                if self.start.unwrap_or(start) == start
                    && self.end.unwrap_or(block.end) == block.end =>
            {
                Ok(ExistingRow::Block(start, block.clone()))
            }
            Some((start, block)) => Err(arguments.fault(
                parameter,
                format!("the block there is {start} to {}; give its own ends", block.end),
            )),
            None => Err(arguments
                .fault(parameter, "ENUMDNBK has no such row; rtrv-enum-profsel lists them")),
        }
    }
}

pub(super) fn enter(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let key = Key::read(arguments)?;
    if let Some(id) = key.entity {
        if tables.entities.contains_key(&id) {
            let reason = format!("entity {id} has a row already; change it with chg-enum-profsel");
            return Err(arguments.fault("entityid", reason));
        }
        check_room("ENUMPRID", tables.entities.len(), MAX_ROWS)?;
        let selection = select(tables, Selection::default(), arguments)?;
        tables.entities.insert(id, selection);
        return Ok(());
    }
    let unnamed = || Fault::general("give entityid, or both sdn and edn");
    let (start, end) = key.start.zip(key.end).ok_or_else(unnamed)?;
    if start.digits() != end.digits() {
        let wanted = start.digits();
        let found = end.digits();
        let reason = format!("it must have as many digits as sdn, {wanted}, and has {found}");
        return Err(arguments.fault("edn", reason));
    }
    if end <= start {
        return Err(arguments.fault("edn", format!("it must be greater than sdn, {start}")));
    }
    if let Some((other, block)) =
        tables.blocks.get_prev(&end).filter(|(_, block)| start <= block.end)
    {
        let reason =
            format!("blocks cannot overlap, and this one overlaps {other} to {}", block.end);
        return Err(arguments.fault("sdn", reason));
    }
    check_room("ENUMDNBK", tables.blocks.len(), MAX_ROWS)?;
    let selection = select(tables, Selection::default(), arguments)?;
    tables.blocks.insert(start, BlockSelection { end, selection });
    Ok(())
}

pub(super) fn change(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let key = Key::read(arguments)?;
    let row = key.find(tables, arguments)?;
    arguments.changes_something(key.parameters())?;
    match row {
        ExistingRow::Entity(id, old) => {
            let selection = select(tables, old, arguments)?;
            tables.entities.insert(id, selection);
        }
        ExistingRow::Block(start, BlockSelection { end, selection: old }) => {
            let selection = select(tables, old, arguments)?;
            tables.blocks.insert(start, BlockSelection { end, selection });
        }
    }
    Ok(())
}

pub(super) fn delete(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    match Key::read(arguments)?.find(tables, arguments)? {
        ExistingRow::Entity(id, _) => drop(tables.entities.remove(&id)),
        ExistingRow::Block(start, _) => drop(tables.blocks.remove(&start)),
    }
    Ok(())
}

pub(super) fn retrieve(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let key = Key::read(arguments)?;
    if key.parameters() > 0 {
        let listing = match key.find(tables, arguments)? {
            ExistingRow::Entity(id, selection) => list(["ENTITYID"], vec![([id], &selection)]),
            ExistingRow::Block(start, block) => {
                list(["SDN", "EDN"], vec![([start, block.end], &block.selection)])
            }
        };
        return Ok(listing.to_string());
    }
    let entities = tables.entities.iter().map(|(&id, selection)| ([id], selection));
    let blocks = tables.blocks.iter().map(|(&start, row)| ([start, row.end], &row.selection));
    let entities = list(["ENTITYID"], entities.collect());
    let blocks = list(["SDN", "EDN"], blocks.collect());
    let entities = entities.with_fill("ENUMPRID", tables.entities.len(), MAX_ROWS);
    let blocks = blocks.with_fill("ENUMDNBK", tables.blocks.len(), MAX_ROWS);
    Ok(format!("{entities}\n{blocks}"))
}

/// The listing has EAGLE's slots, and more only if a row uses them.
fn list<const N: usize>(keys: [&str; N], rows: Vec<([HexDigits; N], &Selection)>) -> Listing {
    let widths = rows.iter().map(|(_, selection)| selection.width());
    let width = widths.max().unwrap_or(Selection::EAGLE_SLOTS);
    let slots = SLOTS.map(str::to_uppercase);
    let headings = keys.into_iter().chain(slots[..width].iter().map(String::as_str));
    let mut listing = Listing::new(&Vec::from_iter(headings));
    for (key, selection) in rows {
        let slots = selection.0.each_ref().map(|name| Listing::cell(name.as_ref()));
        let key = key.iter().map(|bound| bound as &dyn Display);
        listing.row(&Vec::from_iter(
            key.chain(slots[..width].iter().map(|name| name as &dyn Display)),
        ));
    }
    listing
}

/// `selection` with the slots that `arguments` set or clear.
fn select(tables: &Tables, mut selection: Selection, arguments: &Arguments) -> Result<Selection> {
    for (slot, parameter) in SLOTS.into_iter().enumerate() {
        selection.0[slot] = arguments.clearable(parameter, selection.0[slot].take())?;
        let Some(name) = &selection.0[slot] else { continue };
        let found = profiles::existing(tables, name, arguments, parameter)?.record_type();
        if found != Selection::type_of_slot(slot) {
            let rule = "prn1 holds an ns profile, prn2 a cname, prn3 to prn10 a naptr";
            return Err(
                arguments.fault(parameter, format!("{rule}, and {name} is {}", found.to_text()))
            );
        }
        if let Some(earlier) =
            selection.0[..slot].iter().position(|other| other.as_ref() == Some(name))
        {
            let reason =
                format!("{} and {parameter} must differ, and both are {name}", SLOTS[earlier]);
            return Err(arguments.fault(parameter, reason));
        }
    }
    if selection == Selection::default() {
        return Err(Fault::general("a row needs a profile in at least one of prn1 to prn10"));
    }
    Ok(selection)
}
