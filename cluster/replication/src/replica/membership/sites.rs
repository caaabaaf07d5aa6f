//! How many votes each site should have, so that the loss of any one leaves a majority.

use std::collections::BTreeMap;

use enumd_config::tables::Tables;
use enumd_config::{Location, SiteName};

use crate::state::State;

/// Five voters tolerate the loss of two; more would only slow each write.
const MAX_VOTERS: usize = 5;

/// A failure domain: cards that can be lost together. A card with no site is a domain of its own.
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

/// How many of the cards are in each site.
fn count_by_site(cards: impl IntoIterator<Item = Site>) -> BTreeMap<Site, usize> {
    let mut sizes = BTreeMap::new();
    for site in cards {
        *sizes.entry(site).or_default() += 1;
    }
    sizes
}

/// How many voters there should be, in all and at most in any one site.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Quota {
    pub voters: usize,
    pub max_per_site: usize,
}

impl Quota {
    /// The most voters possible with fewer than half of them in any site. If no such layout exists,
    /// sites are ignored.
    pub(super) fn of(cards: impl IntoIterator<Item = Site>) -> Self {
        let sizes = count_by_site(cards);
        let quota_with = |max_per_site: usize| {
            let voters: usize = sizes.values().map(|size| max_per_site.min(*size)).sum();
            Self { voters: voters.min(MAX_VOTERS), max_per_site }
        };
        let spread =
            [2, 1].map(quota_with).into_iter().find(|quota| 2 * quota.max_per_site < quota.voters);
        spread.unwrap_or_else(|| quota_with(MAX_VOTERS))
    }
}

/// A warning, with the remedy, if the loss of one site would stop all changes. Always `None` if no
/// card has a site.
pub fn site_warning(state: &State) -> Option<String> {
    let sites = |only_voters: bool| {
        let members = state.members().filter(|(.., votes)| *votes || !only_voters);
        count_by_site(members.map(|(_, member, _)| Site::of(member.location, state.tables())))
    };
    let votes = sites(true);
    let all = votes.values().sum();
    let (site, most) = votes.iter().max_by_key(|(_, votes)| **votes)?;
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
pub(super) mod tests {
    use super::*;

    /// A card for each letter, in the site of that name.
    pub(crate) fn layout(letters: &str) -> Vec<Site> {
        letters.chars().map(|letter| Site::Named(letter.to_string().parse().unwrap())).collect()
    }

    #[test]
    fn votes_are_given_up_only_where_that_makes_every_site_dispensable() {
        let cases = ["a", "ab", "aaabbb", "abc", "abcd", "aaabc", "aabbc", "aaabbbccc", "abcdefg"];
        assert_eq!(
            cases
                .map(|letters| Quota::of(layout(letters)))
                .map(|quota| (quota.voters, quota.max_per_site)),
            [(1, 5), (2, 5), (5, 5), (3, 1), (4, 1), (3, 1), (5, 2), (5, 2), (5, 2)]
        );
    }
}
