//! Resolves the cards' host names again while any card is silent or unreachable.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::time::sleep;

use super::handle::{EngineShared, Request};
use crate::counters::CardCounters;
use crate::limits::MAX_CARDS;

const RESOLVE_INTERVAL: Duration = Duration::from_secs(2);

/// Spawns a task that runs until the engine stops. It ignores addresses that are not `usable`.
pub(crate) fn follow_names(
    engine: Arc<EngineShared>,
    names: Vec<String>,
    usable: impl Fn(SocketAddr) -> bool + Send + Sync + 'static,
) {
    tokio::spawn(async move {
        tokio::select! {
            () = resolve_periodically(&engine, &names, usable) => {}
            () = engine.stopped() => {}
        }
    });
}

async fn resolve_periodically(
    engine: &EngineShared,
    names: &[String],
    usable: impl Fn(SocketAddr) -> bool,
) {
    // A name may have had no address at the start.
    let mut all_found = false;
    loop {
        sleep(RESOLVE_INTERVAL).await;
        if all_found && !engine.counters().cards.iter().any(|card| card.health.is_out_of_contact())
        {
            continue;
        }
        let mut found = Vec::new();
        all_found = true;
        for name in names {
            let addresses = lookup_host(name).await;
            all_found &= addresses.is_ok();
            found.extend(addresses.into_iter().flatten().filter(|address| usable(*address)));
        }
        for (card, address) in assign_indexes(&engine.counters().cards, &found) {
            tracing::info!(card = %address, "a host name has this new address");
            engine.request(Request::SetCard { card, address }).await;
        }
    }
}

/// The card index for each new address. It replaces a card that is silent or unreachable and that
/// no name resolves to any more, or else it is appended.
fn assign_indexes(cards: &[CardCounters], found: &[SocketAddr]) -> Vec<(usize, SocketAddr)> {
    let is_free = |at: &usize| {
        cards
            .get(*at)
            .is_none_or(|card| card.health.is_out_of_contact() && !found.contains(&card.address))
    };
    let is_new = |address: &SocketAddr| cards.iter().all(|card| card.address != *address);
    let new = without_duplicates(found).into_iter().filter(is_new);
    (0..MAX_CARDS).filter(is_free).zip(new).collect()
}

/// Keeps the first occurrence of each address, in order.
pub(super) fn without_duplicates(addresses: &[SocketAddr]) -> Vec<SocketAddr> {
    let mut seen = HashSet::new();
    addresses.iter().copied().filter(|&address| seen.insert(address)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::counters::Health::{Silent, Up};

    #[test]
    fn a_new_address_replaces_only_a_card_that_is_out_of_contact_and_no_longer_named() {
        let at = |host| SocketAddr::from(([192, 0, 2, host], 53));
        let cards = [(1, Up), (2, Silent), (3, Silent)].map(|(host, health)| CardCounters {
            address: at(host),
            health,
            sent: 0,
            answered: 0,
            refused: 0,
        });
        assert_eq!(assign_indexes(&cards, &[2, 4, 4, 5].map(at)), [(2, at(4)), (3, at(5))]);
    }
}
