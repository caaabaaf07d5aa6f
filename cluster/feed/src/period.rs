//! When a row is in force. A date such as 01/05/2027 can be read in two ways, and only the whole
//! file shows which is meant, so both readings are kept until the file ends.

use std::ops::{Index, IndexMut};

/// In Unix milliseconds. It includes its start, and not its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Period {
    /// 0 if the row has no start.
    pub(crate) from_ms: u64,
    /// `u64::MAX` if the row has no end.
    pub(crate) until_ms: u64,
}

impl Period {
    pub(crate) fn contains(self, at_ms: u64) -> bool {
        (self.from_ms..self.until_ms).contains(&at_ms)
    }
}

/// A way to read an ambiguous date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum DateReading {
    #[default]
    DayFirst,
    MonthFirst,
}

impl DateReading {
    pub(crate) const BOTH: [Self; 2] = [Self::DayFirst, Self::MonthFirst];
}

/// A value under each [`DateReading`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ByReading<T> {
    pub(crate) day_first: T,
    pub(crate) month_first: T,
}

impl<T> ByReading<T> {
    pub(crate) fn from_fn(value: impl Fn(DateReading) -> T) -> Self {
        Self {
            day_first: value(DateReading::DayFirst),
            month_first: value(DateReading::MonthFirst),
        }
    }
}

impl<T> Index<DateReading> for ByReading<T> {
    type Output = T;

    fn index(&self, reading: DateReading) -> &T {
        match reading {
            DateReading::DayFirst => &self.day_first,
            DateReading::MonthFirst => &self.month_first,
        }
    }
}

impl<T> IndexMut<DateReading> for ByReading<T> {
    fn index_mut(&mut self, reading: DateReading) -> &mut T {
        match reading {
            DateReading::DayFirst => &mut self.day_first,
            DateReading::MonthFirst => &mut self.month_first,
        }
    }
}
