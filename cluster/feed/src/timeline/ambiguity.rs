//! What a file's dates leave unclear: the order of day and month, and the time zone.

use enumd_config::Code;

use crate::error::Error;
use crate::period::{ByReading, DateReading};

#[derive(Default)]
pub(crate) struct DateAmbiguity {
    /// The error message for the first date whose time zone would change the result.
    pub(crate) zone_error: ByReading<Option<String>>,
    /// Whether some date, such as 25/01/2027, is valid under this reading only.
    pub(crate) is_proven: ByReading<bool>,
    /// Describes the first cell that can be read both ways, and may be in the future.
    pub(crate) first_future: Option<String>,
    /// Describes the first cell that can be read both ways, and is past in both.
    pub(crate) first_past: Option<String>,
    /// Whether an ambiguous date has no dots. Dates with dots have the day first.
    pub(crate) has_undotted: bool,
}

impl DateAmbiguity {
    /// The reading to use, or `None` if the file has ambiguous dates and does not settle them.
    pub(super) fn reading(&self) -> Option<DateReading> {
        match (self.is_proven.day_first, self.is_proven.month_first) {
            (true, false) => Some(DateReading::DayFirst),
            (false, true) => Some(DateReading::MonthFirst),
            _ if self.ambiguous_cell().is_none() => Some(DateReading::DayFirst),
            (false, false) if !self.has_undotted => Some(DateReading::DayFirst),
            _ => None,
        }
    }

    fn ambiguous_cell(&self) -> Option<&str> {
        self.first_future.as_deref().or(self.first_past.as_deref())
    }

    fn any_zone_error(&self) -> Option<&String> {
        self.zone_error.day_first.as_ref().or(self.zone_error.month_first.as_ref())
    }

    /// The error for a file whose two readings give different routes.
    pub(super) fn order_error(&self) -> Error {
        let cell = self.ambiguous_cell().unwrap_or_default();
        let also =
            if self.any_zone_error().is_none() { "" } else { ", and the zone with --timezone" };
        Error::Misread(Code::UnclearDateOrder.with(format!(
            "{cell}, may have the day first or the month, and that changes the result; say which with \
             --date-format dmy or mdy{also}"
        )))
    }

    /// Fails if the time zone is unclear under a reading that may apply.
    pub(super) fn check_zone(&self) -> Result<(), Error> {
        let message = match self.reading() {
            Some(reading) => self.zone_error[reading].as_ref(),
            None => self.any_zone_error(),
        };
        message.map_or(Ok(()), |message| Err(Error::Misread(Code::UnclearZone.with(message))))
    }
}
