//! The settings that hold for the whole system: ENUMOPTS, DEFCC, thermal levels and reports.

use std::time::Duration;

use super::Tables;
use crate::{Digits, Domain, HexDigits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// The response codes of EAGLE's guide.
    Eagle,
    /// The codes that recursive resolvers expect (RFC 2308, 8020, 8906).
    Standard,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    pub max_key_digits: u8,
    /// Percent of `card_rate` at which the two congestion alarms rise.
    pub congestion_levels: [u8; 2],
    pub congestion_notices: bool,
    pub congestion_code: u8,
    pub exclude_sp: bool,
    pub rn_context: bool,
    pub include_prefix: bool,
    pub dialect: Dialect,
    pub encode_at: bool,
    pub label_set: bool,
    pub ttl: u32,
    pub name_server: Domain,
    /// Queries a second that one card takes.
    pub card_rate: u32,
    pub country_code: Option<HexDigits>,
    /// Degrees Celsius at which the two temperature alarms rise.
    pub thermal_levels: [u8; 2],
    pub hourly_reports: bool,
    pub daily_reports: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_key_digits: 15,
            congestion_levels: [40, 80],
            congestion_notices: false,
            congestion_code: 5,
            exclude_sp: false,
            rn_context: false,
            include_prefix: false,
            dialect: Dialect::Eagle,
            encode_at: false,
            label_set: false,
            ttl: 0,
            name_server: "localhost".parse().expect("a valid domain"),
            card_rate: 100_000,
            country_code: None,
            thermal_levels: [85, 95],
            hourly_reports: false,
            daily_reports: false,
        }
    }
}

/// An option of ENUMOPTS that format 1 has no place for, and so has a row of its own. Its value is
/// a number, with 0 for `off` or `none`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LaterOption {
    MaxStale,
    HistoryDays,
    HistoryRows,
    NotFound,
    PdbiHold,
    DnPrefix,
}

impl LaterOption {
    pub const ALL: [Self; 6] = [
        Self::MaxStale,
        Self::HistoryDays,
        Self::HistoryRows,
        Self::NotFound,
        Self::PdbiHold,
        Self::DnPrefix,
    ];

    /// Its parameter. It is part of the digest, and so never changes.
    pub fn name(self) -> &'static str {
        match self {
            Self::MaxStale => "maxstale",
            Self::HistoryDays => "histdays",
            Self::HistoryRows => "histrows",
            Self::NotFound => "notfound",
            Self::PdbiHold => "pdbihold",
            Self::DnPrefix => "dnprefix",
        }
    }

    /// A default has no row, and history is trimmed by it as the log is applied, so it never changes either.
    fn default_value(self) -> u64 {
        match self {
            Self::MaxStale => 60,
            Self::HistoryDays => 400,
            Self::HistoryRows => 50_000_000,
            Self::NotFound => 1,
            Self::PdbiHold => 30,
            Self::DnPrefix => 0,
        }
    }
}

impl Tables {
    pub fn option(&self, option: LaterOption) -> u64 {
        self.later_options.get(&option).copied().unwrap_or(option.default_value())
    }

    pub(crate) fn set_option(&mut self, option: LaterOption, value: u64) {
        self.later_options.remove(&option);
        self.later_options.extend((value != option.default_value()).then_some((option, value)));
    }

    /// Whether a number with no row and no selection gets the default profile.
    pub fn unknown_numbers_get_default(&self) -> bool {
        self.option(LaterOption::NotFound) != 0
    }

    /// How long a silent PDBI client keeps its transaction, and with it the write lock.
    pub fn pdbi_hold(&self) -> Duration {
        Duration::from_secs(self.option(LaterOption::PdbiHold))
    }

    /// What goes before each number that a PDBI client gives.
    pub fn dn_prefix(&self) -> Option<Digits> {
        Digits::from_value(self.option(LaterOption::DnPrefix))
    }

    /// How long a card may answer while it knows that it is behind.
    pub fn max_stale(&self) -> Option<Duration> {
        Some(Duration::from_secs(self.option(LaterOption::MaxStale))).filter(|it| !it.is_zero())
    }
}
