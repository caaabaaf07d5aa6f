//! The settings that hold for the whole system: ENUMOPTS, DEFCC, thermal levels and reports.

use crate::{Domain, HexDigits};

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
