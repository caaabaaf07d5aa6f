//! The commands on cards, and those that ask running cards for a report.

use super::{Arguments, Draft, Listing, Period, Request, Result};
use crate::Location;
use crate::tables::{Card, Tables};
use crate::value::Value;

/// The card that `loc` names, if it is given.
pub(super) fn named(tables: &Tables, arguments: &Arguments) -> Result<Option<Location>> {
    match arguments.get("loc")? {
        Some(location) if !tables.cards.contains_key(&location) => Err(arguments.fault(
            "loc",
            "there is no card at this location; rtrv-card lists them, and ent-card enters one",
        )),
        location => Ok(location),
    }
}

pub(super) fn required(tables: &Tables, arguments: &Arguments) -> Result<Location> {
    named(tables, arguments)?.ok_or_else(|| Arguments::missing("loc"))
}

impl Draft {
    fn is_allowed(&self, location: Location) -> bool {
        self.tables.cards.get(&location).is_some_and(|card| !card.inhibited)
    }
}

pub(super) fn enter(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let location = arguments.required("loc")?;
    arguments.one_of("appl", &["enum64", "enumhc"])?;
    if draft.tables.cards.contains_key(&location) {
        return Err(arguments.fault("loc", format!("card {location} exists already")));
    }
    draft.tables.enrol(location, &[]).map_err(|error| arguments.fault("loc", error))
}

pub(super) fn delete(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let location = required(&draft.tables, arguments)?;
    if draft.is_allowed(location) && draft.liveness.running.contains(&location) {
        return Err(arguments
            .fault("loc", format!("the card is in service; first give inh-card:loc={location}")));
    }
    draft.tables.remove_card(location);
    Ok(())
}

pub(super) fn inhibit(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let location = required(&draft.tables, arguments)?;
    let forced = arguments.value("force")?.unwrap_or(false);
    let serving = draft.liveness.serving.iter().filter(|card| draft.is_allowed(**card));
    if !forced && serving.eq([&location]) {
        return Err(arguments
            .fault("loc", "this is the last card in service; add force=yes to stop all answers"));
    }
    draft.tables.cards.insert(location, Card { inhibited: true });
    Ok(())
}

pub(super) fn allow(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let location = required(&draft.tables, arguments)?;
    draft.tables.cards.insert(location, Card { inhibited: false });
    Ok(())
}

pub(super) fn retrieve(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let wanted = named(tables, arguments)?;
    let mut listing = Listing::new(&["LOC", "INHIBITED", "CONNECTIONS"]);
    for (&location, card) in
        tables.cards.iter().filter(|(card, _)| wanted.is_none_or(|wanted| wanted == **card))
    {
        listing.row(&[
            &location,
            &card.inhibited.to_text(),
            &tables.connections_of(location).count(),
        ]);
    }
    Ok(listing.to_string())
}

pub(super) fn reload(draft: &Draft, arguments: &Arguments) -> Result<Request> {
    let location = required(&draft.tables, arguments)?;
    let running = draft.liveness.running.contains(&location);
    running
        .then_some(Request::Reload(location))
        .ok_or_else(|| arguments.fault("loc", "the card is not running; start its process"))
}

pub(super) fn acknowledge_lost_changes(draft: &Draft, arguments: &Arguments) -> Result<Request> {
    Ok(Request::AcknowledgeLostChanges(named(&draft.tables, arguments)?))
}

pub(super) fn report_service(draft: &Draft, arguments: &Arguments) -> Result<Request> {
    Ok(Request::Service {
        card: named(&draft.tables, arguments)?,
        performance: arguments.one_of("mode", &["perf"])?.is_some(),
        reset_peak: arguments.value("peakreset")?.unwrap_or(false),
    })
}

pub(super) fn report_measurements(arguments: &Arguments, as_files: bool) -> Result<Request> {
    arguments.one_of("enttype", &["enum"])?;
    arguments.one_of("period", &["last"])?;
    let period = match arguments.text("type") {
        None => Period::SinceStart,
        Some("mtch") => Period::LastHour,
        Some("mtcd") => Period::LastDay,
        Some(_) => Period::Unknown,
    };
    Ok(Request::Measurements { period, as_files })
}
