//! `enumd numbers set` and `delete`.

use enumd_api::{Client, ErrorCode, NumberRecord, Ports, Written};
use enumd_config::Time;
use enumd_numbers::{Change, Hit, Target};

use crate::output;

pub(super) fn set(
    admin: &Client,
    target: Target,
    record: NumberRecord,
    at: Option<Time>,
) -> anyhow::Result<()> {
    let Some(at) = at else { return report("Set", target, &admin.set(target, &record)?) };
    let record = Some(record.try_into().map_err(anyhow::Error::msg)?);
    schedule(admin, Change { target, record }, at).map(drop)
}

pub(super) fn delete(admin: &Client, target: Target, at: Option<Time>) -> anyhow::Result<()> {
    let Some(at) = at else { return report("Deleted", target, &admin.delete(target)?) };
    let has_row = match admin.find(target) {
        // A deletion cuts any blocks that it meets.
        _ if matches!(target, Target::Block(_)) => true,
        Ok(found) => Hit::try_from(found.row).is_ok_and(|row| row.target == target),
        Err(error) if error.code() == Some(ErrorCode::NotFound) => false,
        Err(error) => return Err(error.into()),
    };
    if schedule(admin, Change { target, record: None }, at)?.pending.is_empty() && !has_row {
        output::note(format_args!(
            "warning: {target} has no row of its own, so the deletion will do nothing unless it gets one"
        ));
    }
    Ok(())
}

/// It goes as a batch, for a card of release 1.0 refuses a time there, and would pass over one in a query.
fn schedule(admin: &Client, change: Change, at: Time) -> anyhow::Result<Written> {
    let ports = Ports { changes: vec![change.into()], feed: None, at: Some(at.to_string()) };
    let (written, target) = (admin.port(&ports)?, change.target);
    let what = if change.record.is_some() { "" } else { "the deletion of " };
    output::print(format_args!("Scheduled {what}{target} for {at} at level {}.\n", written.level))?;
    tell_of_lateness(at);
    tell_of_pending(target, &written);
    Ok(written)
}

pub(super) fn tell_of_lateness(at: Time) {
    if at.ms() < enumd_sys::now_ms() {
        output::note("note: by this host's clock that time has passed, so it takes effect at once");
    }
}

fn report(done: &str, target: Target, written: &Written) -> anyhow::Result<()> {
    output::print(format_args!("{done} {target} at level {}.\n", written.level))?;
    tell_of_pending(target, written);
    Ok(())
}

fn tell_of_pending(target: Target, written: &Written) {
    if !written.pending.is_empty() {
        let lines = String::from_iter(written.pending.iter().map(|change| format!("\n  {change}")));
        output::note(format_args!(
            "note: these are pending for {target}, and will still take effect unless `enumd numbers cancel` calls them off:{lines}"
        ));
    }
}
