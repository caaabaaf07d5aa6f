//! Lists in requests, which are counted while they are parsed.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// As many changes as one log entry takes.
const MAX_ITEMS: usize = 100_000;

/// How the error for a longer list begins.
pub const TOO_MANY_CHANGES: &str = "a batch has at most";

/// For `#[serde(deserialize_with)]`. Items beyond the limit are counted, and not kept.
pub fn bounded_list<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Vec<T>, D::Error> {
    input.deserialize_seq(BoundedList(PhantomData))
}

struct BoundedList<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for BoundedList<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        let mut items = Vec::new();
        while items.len() < MAX_ITEMS {
            let Some(item) = list.next_element()? else { return Ok(items) };
            items.push(item);
        }
        let mut count = MAX_ITEMS;
        while list.next_element::<IgnoredAny>()?.is_some() {
            count += 1;
        }
        if count > MAX_ITEMS {
            return Err(A::Error::custom(format!(
                "{TOO_MANY_CHANGES} {MAX_ITEMS} changes, and this one has {count}; use `enumd numbers import`"
            )));
        }
        Ok(items)
    }
}
