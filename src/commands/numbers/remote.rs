//! The cards as the import driver reaches them from the command line: through the admin API.

use std::collections::BTreeMap;
use std::process;
use std::sync::{Mutex, Once, PoisonError};

use anyhow::Context;
use enumd_api::{Client, ClientError, ErrorCode, LoadFacts, LoadReview, Now, Preview, TimedPort};
use enumd_config::{LayerName, Time};
use enumd_feed::import::{Cards, ExpectedImpact, FileFacts, Review};
use enumd_numbers::{Chunk, Hit, Record, Target, Timed};
use enumd_replication::codec;

use crate::{output, signals};

/// Each layer's last load, to abandon if this process is interrupted. Abandoning one that has ended
/// does nothing.
static LAST_LOADS: Mutex<BTreeMap<Option<LayerName>, (Client, u128)>> = Mutex::new(BTreeMap::new());

pub(super) struct RemoteCards(pub(super) Client);

fn abandon_and_exit(signal: i32) {
    for (admin, load) in LAST_LOADS.lock().unwrap_or_else(PoisonError::into_inner).values() {
        admin.abandon_load(*load).ok();
    }
    output::note("interrupted");
    process::exit(128 + signal)
}

/// Turns "no such route", which a card of an earlier release answers, into `None`.
pub(super) fn if_supported<T>(reply: Result<T, ClientError>) -> Result<Option<T>, ClientError> {
    match reply {
        Err(error) if error.code() == Some(ErrorCode::NoRoute) => Ok(None),
        other => other.map(Some),
    }
}

/// A client for the layer of `--layer`. A card of an earlier release would pass over the name and change
/// its one table, so the layer must be known to be there.
pub(super) fn in_layer(admin: &Client, layer: Option<&LayerName>) -> anyhow::Result<Client> {
    let Some(layer) = layer else { return Ok(admin.clone()) };
    let names = if_supported(admin.layers())?.map(|list| list.items.into_iter().map(|it| it.name));
    match names.map(Vec::from_iter) {
        Some(names) if names.len() > 1 && names.contains(&layer.to_string()) => {
            Ok(admin.in_layer(layer.clone()))
        }
        _ if layer.is_main() => Ok(admin.clone()),
        Some(names) => anyhow::bail!(
            "there is no layer {layer}, only {}; enter it with `enumd cmd ent-enum-layer:layer={layer}:rank=N`",
            names.join(", ")
        ),
        None => anyhow::bail!(
            "this card runs an earlier release, which has no layers; upgrade the system first"
        ),
    }
}

pub(super) fn expected_impact(
    reply: Result<Preview, ClientError>,
) -> anyhow::Result<Option<ExpectedImpact>> {
    let Some(preview) = if_supported(reply)? else { return Ok(None) };
    Ok(Some(ExpectedImpact {
        national_rns: preview.rncontext,
        pending: preview.pending,
        hidden: preview.hidden,
        impact: preview.try_into().map_err(anyhow::Error::msg)?,
    }))
}

impl Cards for RemoteCards {
    type Error = anyhow::Error;

    fn now_ms(&self) -> anyhow::Result<u64> {
        Ok(match if_supported(self.0.now())? {
            Some(Now { now }) => now.parse::<Time>()?.ms(),
            None => enumd_sys::now_ms(),
        })
    }

    fn stored(&self, target: Target) -> anyhow::Result<Option<Record>> {
        match self.0.find_in_own_layer(target) {
            Err(error) if error.code() == Some(ErrorCode::NotFound) => Ok(None),
            found => {
                let row = Hit::try_from(found?.row).map_err(anyhow::Error::msg)?;
                Ok((row.target == target).then_some(row.record))
            }
        }
    }

    fn begin_load(&self, name: &str) -> anyhow::Result<u128> {
        static CATCH_SIGNALS: Once = Once::new();
        CATCH_SIGNALS.call_once(|| drop(signals::catch(signals::STOP, abandon_and_exit)));
        let load = u128::from_str_radix(&self.0.begin_load(name)?.load, 16)?;
        let mut last_loads = LAST_LOADS.lock().unwrap_or_else(PoisonError::into_inner);
        last_loads.insert(self.0.layer().cloned(), (self.0.clone(), load));
        Ok(load)
    }

    fn keep_load(&self, load: u128, has_advanced: bool) -> anyhow::Result<()> {
        match self.0.keep_load(load, has_advanced) {
            Err(error) if error.code() == Some(ErrorCode::LoadEnded) => Err(error.into()),
            _ => Ok(()),
        }
    }

    fn abandon_load(&self, load: u128) {
        self.0.abandon_load(load).ok();
    }

    fn stage(&self, load: u128, sequence: u64, chunk: Chunk) -> anyhow::Result<()> {
        Ok(self.0.stage_chunk(load, sequence, &codec::encode_chunk(&chunk))?)
    }

    fn stage_timed(&self, load: u128, first: u64, rows: &[Timed]) -> anyhow::Result<()> {
        let ports = Vec::from_iter(rows.iter().copied().map(TimedPort::from));
        let staged = self.0.stage_timed(load, first, &ports);
        staged.context("the file has rows that are still to come, and they cannot be scheduled")
    }

    fn review(&self, load: u128, facts: FileFacts) -> anyhow::Result<Option<Review>> {
        let facts = LoadFacts {
            replace: facts.replace,
            at: facts.at.map(|at| at.to_string()),
            earliest_date: facts.earliest_ms.map(|earliest| Time::from_ms(earliest).to_string()),
            ended: facts.ended.into_iter().map(Into::into).collect(),
        };
        let reply = if_supported(self.0.review_load(load, &facts))?;
        let Some(LoadReview { warnings, replaced, superseded }) = reply else { return Ok(None) };
        let replaced: Result<_, String> = replaced.into_iter().map(TryInto::try_into).collect();
        Ok(Some(Review {
            warnings: warnings.into_iter().map(Into::into).collect(),
            replaced: replaced.map_err(anyhow::Error::msg)?,
            superseded,
        }))
    }

    fn preview(&self, load: u128, replace: bool) -> anyhow::Result<Option<ExpectedImpact>> {
        expected_impact(self.0.preview_load(load, replace))
    }
}
