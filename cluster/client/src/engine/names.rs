//! Looks the cards' host names up again while a card is not heard.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::time::sleep;

use super::handle::{Request, Shared};
use crate::counters::CardCounters;
use crate::limits::MAX_CARDS;

const LOOK_UP_EVERY: Duration = Duration::from_secs(2);

/// Runs until the engine stops. It takes no address for which `usable` is false.
pub(crate) fn follow_names(
    engine: Arc<Shared>,
    names: Vec<String>,
    usable: impl Fn(SocketAddr) -> bool + Send + Sync + 'static,
) {
    tokio::spawn(async move {
        tokio::select! { () = follow(&engine, &names, usable) => {}, () = engine.stopped() => {} }
    });
}

async fn follow(engine: &Shared, names: &[String], usable: impl Fn(SocketAddr) -> bool) {
    // A name may have had no address at the start.
    let mut all_found = false;
    loop {
        sleep(LOOK_UP_EVERY).await;
        if all_found && !engine.counters().cards.iter().any(|card| card.health.is_unheard()) {
            continue;
        }
        let mut found = Vec::new();
        all_found = true;
        for name in names {
            let addresses = lookup_host(name).await;
            all_found &= addresses.is_ok();
            found.extend(addresses.into_iter().flatten().filter(|address| usable(*address)));
        }
        for (card, address) in placements(&engine.counters().cards, &found) {
            tracing::info!(card = %address, "a host name has this new address");
            engine.request(Request::SetCard { card, address }).await;
        }
    }
}

/// Each new address takes the place of a card that is unheard and no longer named, or else a new one.
fn placements(cards: &[CardCounters], found: &[SocketAddr]) -> Vec<(usize, SocketAddr)> {
    let is_free = |at: &usize| {
        cards.get(*at).is_none_or(|card| card.health.is_unheard() && !found.contains(&card.address))
    };
    let first_mentions = found.iter().enumerate().filter(|&(at, it)| !found[..at].contains(it));
    let new =
        first_mentions.map(|(_, it)| *it).filter(|it| cards.iter().all(|card| card.address != *it));
    (0..MAX_CARDS).filter(is_free).zip(new).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::counters::Health::{Silent, Up};

    #[test]
    fn a_new_address_displaces_only_a_card_that_is_unheard_and_no_longer_named() {
        let at = |host| SocketAddr::from(([192, 0, 2, host], 53));
        let cards = [(1, Up), (2, Silent), (3, Silent)].map(|(host, health)| CardCounters {
            address: at(host),
            health,
            sent: 0,
            answered: 0,
            refused: 0,
        });
        assert_eq!(placements(&cards, &[2, 4, 4, 5].map(at)), [(2, at(4)), (3, at(5))]);
    }
}
