//! The commands on cards, and those that ask running cards for a report.

use super::arguments::Keyword;
use super::{Arguments, Listing, Period, Request, Result, Transaction};
use crate::Location;
use crate::tables::{Card, Tables};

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

pub(super) fn needed(tables: &Tables, arguments: &Arguments) -> Result<Location> {
    named(tables, arguments)?.ok_or_else(|| Arguments::missing("loc"))
}

impl Transaction {
    fn allowed(&self, location: Location) -> bool {
        self.tables.cards.get(&location).is_some_and(|card| !card.inhibited)
    }
}

pub(super) fn enter(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let location = arguments.need("loc")?;
    arguments.one_of("appl", &["enum64", "enumhc"])?;
    if transaction.tables.cards.contains_key(&location) {
        return Err(arguments.fault("loc", format!("card {location} exists already")));
    }
    transaction.tables.enrol(location, &[]).map_err(|error| arguments.fault("loc", error))
}

pub(super) fn delete(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let location = needed(&transaction.tables, arguments)?;
    if transaction.allowed(location) && transaction.liveness.running.contains(&location) {
        return Err(arguments
            .fault("loc", format!("the card is in service; first give inh-card:loc={location}")));
    }
    transaction.tables.remove_card(location);
    Ok(())
}

pub(super) fn inhibit(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let location = needed(&transaction.tables, arguments)?;
    let forced = arguments.keyword("force")?.unwrap_or(false);
    let serving = transaction.liveness.serving.iter().filter(|card| transaction.allowed(**card));
    if !forced && serving.eq([&location]) {
        return Err(arguments
            .fault("loc", "this is the last card in service; add force=yes to stop all answers"));
    }
    transaction.tables.cards.insert(location, Card { inhibited: true });
    Ok(())
}

pub(super) fn allow(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let location = needed(&transaction.tables, arguments)?;
    transaction.tables.cards.insert(location, Card { inhibited: false });
    Ok(())
}

pub(super) fn retrieve(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let wanted = named(tables, arguments)?;
    let mut listing = Listing::new(&["LOC", "INHIBITED", "CONNECTIONS"]);
    for (&location, card) in
        tables.cards.iter().filter(|(card, _)| wanted.is_none_or(|wanted| wanted == **card))
    {
        listing.row(&[&location, &card.inhibited.word(), &tables.connections_of(location).count()]);
    }
    Ok(listing.to_string())
}

pub(super) fn reload(transaction: &Transaction, arguments: &Arguments) -> Result<Request> {
    let location = needed(&transaction.tables, arguments)?;
    let running = transaction.liveness.running.contains(&location);
    running
        .then_some(Request::Reload(location))
        .ok_or_else(|| arguments.fault("loc", "the card is not running; start its process"))
}

pub(super) fn report_service(transaction: &Transaction, arguments: &Arguments) -> Result<Request> {
    Ok(Request::Service {
        card: named(&transaction.tables, arguments)?,
        performance: arguments.one_of("mode", &["perf"])?.is_some(),
        reset_peak: arguments.keyword("peakreset")?.unwrap_or(false),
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
