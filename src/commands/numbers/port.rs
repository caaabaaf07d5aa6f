//! `enumd numbers set` and `delete`.

use enumd_api::{Client, Coverage, ErrorCode, NumberRecord, NumberRow, Ports, Written};
use enumd_config::{Code, Time};
use enumd_numbers::{Change, ChangeScope, Hit, Target};

use super::remote::if_supported;
use crate::output::{self, pluralize};

pub(super) fn set(
    admin: &Client,
    target: Target,
    record: NumberRecord,
    at: Option<Time>,
) -> anyhow::Result<()> {
    let before = if_supported(admin.coverage(target))?;
    match at {
        None => print_done("Set", target, &admin.set(target, &record)?)?,
        Some(at) => {
            let record = Some(record.try_into().map_err(anyhow::Error::msg)?);
            schedule(admin, Change { target, record }, at)?;
        }
    }
    note_coverage(target, before, at);
    Ok(())
}

pub(super) fn delete(admin: &Client, target: Target, at: Option<Time>) -> anyhow::Result<()> {
    let before = if_supported(admin.coverage(target))?;
    match at {
        None => print_done("Deleted", target, &admin.delete(target)?)?,
        Some(at) => schedule_deletion(admin, target, at)?,
    }
    note_coverage(target, before, at);
    // The deletion has succeeded, so an error here is ignored.
    if at.is_none()
        && let Ok(after) = admin.coverage(target)
        && !after.routes.is_empty()
    {
        output::note(format_args!("New route: {}", routes(&after)));
    }
    Ok(())
}

fn schedule_deletion(admin: &Client, target: Target, at: Time) -> anyhow::Result<()> {
    let has_row = match admin.find_in_own_layer(target) {
        // A deletion cuts any blocks that it meets.
        _ if matches!(target, Target::Block(_)) => true,
        Ok(found) => Hit::try_from(found.row).is_ok_and(|row| row.target == target),
        Err(error) if error.code() == Some(ErrorCode::NotFound) => false,
        Err(error) => return Err(error.into()),
    };
    if schedule(admin, Change { target, record: None }, at)?.pending.is_empty() && !has_row {
        output::warn([Code::NoRow.with(format!(
            "{target} has no row of its own, so the deletion will do nothing unless it gets one"
        ))]);
    }
    Ok(())
}

/// Shows the previous route, so that a mistake is noticed and can be corrected. A card of release
/// 1.0 gives no `coverage`.
fn note_coverage(target: Target, coverage: Option<Coverage>, at: Option<Time>) {
    let Some(coverage) = coverage else { return };
    let which = if at.is_some() { "Present" } else { "Old" };
    output::note(format_args!("{which} route: {}", routes(&coverage)));
    let Coverage { sizes, exceptions, .. } = coverage;
    if let Target::Number(_) = target {
        return;
    }
    let sizes =
        Vec::from_iter(sizes.iter().map(|size| {
            format!("{} of {} digits", pluralize(size.numbers, "number"), size.digits)
        }));
    let sizes =
        if sizes.is_empty() { "every number that begins so".into() } else { sizes.join(", and ") };
    let exceptions = match exceptions {
        0 => String::new(),
        count if count == ChangeScope::MAX_COUNTED as u64 => {
            format!(", except where {count} or more narrower rows come first")
        }
        count => format!(", except for {} within it", pluralize(count, "narrower row")),
    };
    output::note(format_args!("The {} covers {sizes}{exceptions}.", target.noun()));
}

fn routes(Coverage { routes, more_routes, .. }: &Coverage) -> String {
    let mut routes = Vec::from_iter(routes.iter().map(NumberRow::to_string));
    if *more_routes > 0 {
        routes.push(format!("and {}", pluralize(*more_routes, "more block")));
    }
    if routes.is_empty() { "no row".into() } else { routes.join("; ") }
}

/// Sends the change as a batch. A card of release 1.0 refuses a time there, whereas it would ignore
/// one in a query string and apply the change at once.
fn schedule(admin: &Client, change: Change, at: Time) -> anyhow::Result<Written> {
    let ports =
        Ports { changes: vec![change.into()], at: Some(at.to_string()), ..Ports::default() };
    let written = admin.port(&ports)?;
    let target = change.target;
    let what = if change.record.is_some() { "" } else { "the deletion of " };
    let level = written.level;
    output::print(match has_passed(&written) {
        true => format!("Accepted {what}{target} at level {level}. It takes effect now.\n"),
        false => format!("Scheduled {what}{target} for {at} at level {level}.\n"),
    })?;
    output::warn(&written.warnings);
    note_pending(target, &written);
    Ok(written)
}

/// Whether the time that was given has passed, by the cards' clocks.
pub(super) fn has_passed(written: &Written) -> bool {
    written.warnings.iter().any(|warning| warning.is(Code::TimePassed))
}

fn print_done(done: &str, target: Target, written: &Written) -> anyhow::Result<()> {
    output::print(format_args!("{done} {target} at level {}.\n", written.level))?;
    output::warn(&written.warnings);
    note_pending(target, written);
    Ok(())
}

fn note_pending(target: Target, written: &Written) {
    if !written.pending.is_empty() {
        let lines = String::from_iter(written.pending.iter().map(|change| format!("\n  {change}")));
        output::note(format_args!(
            "note: these are pending for {target}, and will still take effect unless `enumd numbers cancel` cancels them:{lines}"
        ));
    }
}
