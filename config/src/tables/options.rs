//! The options that hold for the whole system: ENUMOPTS, DEFCC, thermal levels and reports.

use std::time::Duration;

use super::fields::{fields, within};
use super::suffix::read_country_code;
use crate::value::{Value, keywords};
use crate::{Digits, Domain, HexDigits};

fields! {
    /// `chg-enumopts` has each of these that no other command claims, in this order.
    pub struct Options {
        tag 1 since V1: max_key_digits: u8 = 15, "[maxdndigs=5..15]", within(5..=15);
        /// The percentages of `card_rate` at which the two congestion alarms rise.
        tag 2 since V1: congestion_level_1: u8 = 40, "[conglvl1=1..99]", within(1..=99);
        tag 3 since V1: congestion_level_2: u8 = 80, "[conglvl2=2..100]", within(2..=100);
        tag 4 since V1: congestion_notices: bool = false, "[cngntfy=yes|no]";
        tag 5 since V1: congestion_code: u8 = 5, "[cngrcode=5|11..15]", read_congestion_code;
        tag 6 since V1: exclude_sp: bool = false, "[excludesp=yes|no]";
        tag 7 since V1: rn_context: bool = false, "[rncontext=yes|no]";
        tag 8 since V1: include_prefix: bool = false, "[incprefix=yes|no]";
        tag 9 since V1: dialect: Dialect = Dialect::Eagle, "[dialect=eagle|standard]";
        tag 10 since V1: encode_at: bool = false, "[encodeat=yes|no]";
        tag 11 since V1: label_set: bool = false, "[lsblset=yes|no]";
        tag 12 since V1: ttl: u32 = 0, "[ttl=SECONDS]", within(0..=i32::MAX as u32);
        tag 13 since V1: name_server: Domain = Domain::localhost(), "[nsname=DOMAIN]";
        /// The queries a second that one card takes.
        tag 14 since V1: card_rate: u32 = 100_000, "[cardtps=1..10000000]", within(1..=10_000_000);
        tag 15 since V1: country_code: Option<HexDigits> = None, "defcc=CC|none", read_default_country;
        /// The degrees Celsius at which the two temperature alarms rise.
        tag 16 since V1: thermal_level_1: u8 = 85, "[thermallvl1=CELSIUS]", within(1..=149);
        tag 17 since V1: thermal_level_2: u8 = 95, "[thermallvl2=CELSIUS]", within(2..=150);
        tag 18 since V1: hourly_reports: bool = false, "[mtchenum=on|off]";
        tag 19 since V1: daily_reports: bool = false, "[mtcdenum=on|off]";
        /// How long a card may answer while it knows that it is behind.
        tag 20 since V2: max_stale_seconds: NumberOrOff = NumberOrOff(60), "[maxstale=SECONDS|off]", read_max_stale;
        tag 21 since V2: history_days: NumberOrOff = NumberOrOff(400), "[histdays=N|off]", up_to(36_500, "days");
        tag 22 since V2: history_rows: NumberOrOff = NumberOrOff(50_000_000), "[histrows=N|off]", up_to(1_000_000_000, "rows");
        tag 23 since V2: not_found: NotFound = NotFound::DefaultProfile, "[notfound=default|none]";
        /// How long a silent PDBI client keeps its transaction, and with it the write lock.
        tag 24 since V2: pdbi_hold_seconds: u64 = 30, "[pdbihold=SECONDS]", read_pdbi_hold;
        /// What goes before each number that a PDBI client gives.
        tag 25 since V2: dn_prefix: Option<Digits> = None, "[dnprefix=DIGITS|none]", read_dn_prefix;
    }
}

impl Options {
    pub fn max_stale(&self) -> Option<Duration> {
        Some(Duration::from_secs(self.max_stale_seconds.0)).filter(|limit| !limit.is_zero())
    }

    pub fn pdbi_hold(&self) -> Duration {
        Duration::from_secs(self.pdbi_hold_seconds)
    }
}

keywords! {
    pub enum Dialect {
        /// The response codes of EAGLE's guide.
        Eagle = "eagle" since V1,
        /// The codes that recursive resolvers expect (RFC 2308, 8020, 8906).
        Standard = "standard" since V1,
    }
}

keywords! {
    /// What a number gets that has no row and no selection.
    pub enum NotFound {
        DefaultProfile = "default" since V2,
        NoProfile = "none" since V2,
    }
}

/// A number, with 0 for `off`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NumberOrOff(pub u64);

impl Value for NumberOrOff {
    fn to_text(&self) -> String {
        if self.0 == 0 { "off".into() } else { self.0.to_string() }
    }

    fn from_text(text: &str) -> Result<Self, String> {
        if text == "off" { Ok(Self(0)) } else { u64::from_text(text).map(Self) }
    }
}

fn up_to(most: u64, unit: &'static str) -> impl Fn(&str) -> Result<NumberOrOff, String> {
    move |text| {
        let value = NumberOrOff::from_text(text).ok().filter(|value| value.0 <= most);
        value.ok_or_else(|| format!("it must be 1 to {most} {unit}, or off"))
    }
}

fn read_max_stale(text: &str) -> Result<NumberOrOff, &'static str> {
    match text.parse() {
        Ok(seconds @ 5..=86_400) => Ok(NumberOrOff(seconds)),
        _ if text == "off" => Ok(NumberOrOff(0)),
        _ => Err("it must be 5 to 86400 seconds, or off"),
    }
}

fn read_congestion_code(text: &str) -> Result<u8, &'static str> {
    let code = text.parse().ok().filter(|code| matches!(code, 5 | 11..=15));
    code.ok_or("it must be 5, or 11 to 15")
}

fn read_default_country(text: &str) -> Result<Option<HexDigits>, &'static str> {
    read_country_code(text).map(|_| text.parse().ok())
}

fn read_pdbi_hold(text: &str) -> Result<u64, &'static str> {
    within(1..=3600)(text).map_err(|_| "it must be 1 to 3600 seconds")
}

fn read_dn_prefix(text: &str) -> Result<Option<Digits>, &'static str> {
    match Digits::from_ascii(text.as_bytes()) {
        Ok(prefix) if prefix.count() <= 10 => Ok(Some(prefix)),
        _ => Err("it must be 1 to 10 digits that begin with a country code, or none"),
    }
}
