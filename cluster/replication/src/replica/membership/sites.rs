//! How many votes each site should have, so that the loss of any one leaves a majority.

use std::collections::BTreeMap;

use enumd_config::tables::Tables;
use enumd_config::{Location, SiteName};

use crate::state::State;

/// Five bear the loss of two; more would only slow each write.
const MAX_VOTERS: usize = 5;

/// Cards that can be lost together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, derive_more::Display)]
pub(crate) enum Site {
    #[display("site {_0}")]
    Named(SiteName),
    #[display("card {_0}")]
    Alone(Location),
}

impl Site {
    pub(crate) fn of(card: Location, tables: &Tables) -> Self {
        tables.sites.get(&card).cloned().map_or(Self::Alone(card), Self::Named)
    }
}

fn sizes(cards: impl IntoIterator<Item = Site>) -> BTreeMap<Site, usize> {
    let mut sizes = BTreeMap::new();
    cards.into_iter().for_each(|site| *sizes.entry(site).or_default() += 1);
    sizes
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Quota {
    pub voters: usize,
    pub in_one_site: usize,
}

impl Quota {
    /// As many voters as can be had with fewer than half in any site. If that cannot be, sites do not count.
    pub(crate) fn of(cards: impl IntoIterator<Item = Site>) -> Self {
        let sizes = sizes(cards);
        let with = |in_one_site: usize| {
            let voters: usize = sizes.values().map(|size| in_one_site.min(*size)).sum();
            Self { voters: voters.min(MAX_VOTERS), in_one_site }
        };
        let spread = [2, 1].map(with).into_iter().find(|it| 2 * it.in_one_site < it.voters);
        spread.unwrap_or_else(|| with(MAX_VOTERS))
    }
}

/// Which site's loss would stop all changes, and what to do. Nothing, if no card has a site.
pub fn site_warning(state: &State) -> Option<String> {
    let sites = |only_voters: bool| {
        let members = state.members().filter(|(.., votes)| *votes || !only_voters);
        sizes(members.map(|(_, member, _)| Site::of(member.location, state.tables())))
    };
    let votes = sites(true);
    let (all, (site, most)) =
        (votes.values().sum(), votes.iter().max_by_key(|(_, votes)| **votes)?);
    let remedy = match sites(false).len() {
        ..3 => "it takes cards in three sites to bear the loss of any",
        _ => "the votes are spread once the other sites' cards are in service",
    };
    (2 * most >= all && !state.tables().sites.is_empty()).then(|| {
        format!(
            "changes would stop with the loss of {site}, which has {most} of {all} votes; {remedy}"
        )
    })
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A card for each letter, in the site of that name.
    pub(crate) fn layout(letters: &str) -> Vec<Site> {
        letters.chars().map(|letter| Site::Named(letter.to_string().parse().unwrap())).collect()
    }

    #[test]
    fn votes_are_given_up_only_where_that_makes_every_site_dispensable() {
        let cases = ["a", "ab", "aaabbb", "abc", "abcd", "aaabc", "aabbc", "aaabbbccc", "abcdefg"];
        assert_eq!(
            cases.map(|it| Quota::of(layout(it))).map(|it| (it.voters, it.in_one_site)),
            [(1, 5), (2, 5), (5, 5), (3, 1), (4, 1), (3, 1), (5, 2), (5, 2), (5, 2)]
        );
    }
}
