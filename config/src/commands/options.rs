//! The commands on the system's options.

use super::arguments::Keyword;
use super::{Arguments, Result, Transaction};
use crate::Digits;
use crate::tables::{LaterOption, Options, Tables};

/// Parameters with their present values.
type Values = Vec<(&'static str, String)>;

fn set<T>(field: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *field = value;
    }
}

/// Refuses a pair of thresholds unless the second is above the first.
fn rising(arguments: &Arguments, [first, second]: [&str; 2], [low, high]: [u8; 2]) -> Result<()> {
    let blamed = if arguments.text(second).is_some() { second } else { first };
    let reason = format!("{second} must exceed {first}, and they would be {high} and {low}");
    (high > low).then_some(()).ok_or_else(|| arguments.fault(blamed, reason))
}

/// The words for `notfound`, by its value.
const NOT_FOUND: [&str; 2] = ["none", "default"];

fn read_later_option(option: LaterOption, text: &str) -> std::result::Result<u64, &'static str> {
    let (range, rule) = match option {
        LaterOption::MaxStale => (5..=86_400, "it must be 5 to 86400 seconds, or off"),
        LaterOption::HistoryDays => (0..=36_500, "it must be 1 to 36500 days, or off"),
        LaterOption::HistoryRows => (0..=1_000_000_000, "it must be 1 to 1000000000 rows, or off"),
        LaterOption::PdbiHold => {
            let seconds = text.parse().ok().filter(|it| (1..=3600).contains(it));
            return seconds.ok_or("it must be 1 to 3600 seconds");
        }
        LaterOption::DnPrefix if text == "none" => return Ok(0),
        LaterOption::DnPrefix => {
            let prefix = Digits::from_ascii(text.as_bytes()).ok().filter(|it| it.count() <= 10);
            return prefix
                .map(Digits::value)
                .ok_or("it must be 1 to 10 digits that begin with a country code, or none");
        }
        LaterOption::NotFound => {
            let value = NOT_FOUND.iter().position(|word| *word == text);
            return value.map(|value| value as u64).ok_or("it must be default or none");
        }
    };
    match text.parse() {
        Ok(value) if range.contains(&value) => Ok(value),
        _ if text == "off" => Ok(0),
        _ => Err(rule),
    }
}

/// A country code, or nothing for `none`.
pub(super) fn read_country(text: &str) -> std::result::Result<Option<Digits>, &'static str> {
    match Digits::from_ascii(text.as_bytes()) {
        Ok(code) if code.count() <= 3 => Ok(Some(code)),
        _ if text == "none" => Ok(None),
        _ => Err("it must be a country code of 1 to 3 digits, or none"),
    }
}

pub(super) fn change_enum(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    arguments.changes_something(0)?;
    for option in LaterOption::ALL {
        if let Some(value) =
            arguments.read(option.name(), |text| read_later_option(option, text))?
        {
            transaction.tables.set_option(option, value);
        }
    }
    let options = &mut transaction.tables.options;
    let code = |text: &str| {
        let code = text.parse().ok().filter(|code| matches!(code, 5 | 11..=15));
        code.ok_or("it must be 5, or 11 to 15")
    };
    set(&mut options.max_key_digits, arguments.ranged("maxdndigs", 5..=15)?);
    set(&mut options.congestion_levels[0], arguments.ranged("conglvl1", 1..=99)?);
    set(&mut options.congestion_levels[1], arguments.ranged("conglvl2", 2..=100)?);
    set(&mut options.congestion_notices, arguments.keyword("cngntfy")?);
    set(&mut options.congestion_code, arguments.read("cngrcode", code)?);
    set(&mut options.exclude_sp, arguments.keyword("excludesp")?);
    set(&mut options.rn_context, arguments.keyword("rncontext")?);
    set(&mut options.include_prefix, arguments.keyword("incprefix")?);
    set(&mut options.dialect, arguments.keyword("dialect")?);
    set(&mut options.encode_at, arguments.keyword("encodeat")?);
    set(&mut options.label_set, arguments.keyword("lsblset")?);
    set(&mut options.ttl, arguments.ranged("ttl", 0..=i32::MAX as u32)?);
    set(&mut options.name_server, arguments.get("nsname")?);
    set(&mut options.card_rate, arguments.ranged("cardtps", 1..=10_000_000)?);
    if options.rn_context && options.country_code.is_none() {
        return Err(arguments
            .fault("rncontext", "it needs a country code; set one first with chg-stpopts:defcc="));
    }
    rising(arguments, ["conglvl1", "conglvl2"], options.congestion_levels)
}

pub(super) fn change_country(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let options = &mut transaction.tables.options;
    let code = arguments.read("defcc", read_country)?.ok_or_else(|| Arguments::missing("defcc"))?;
    options.country_code = code.and_then(|code| code.to_string().parse().ok());
    if options.rn_context && options.country_code.is_none() {
        let reason = "rncontext needs a country code; first give chg-enumopts:rncontext=no";
        return Err(arguments.fault("defcc", reason));
    }
    Ok(())
}

pub(super) fn change_thermal(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    arguments.changes_something(0)?;
    let levels = &mut transaction.tables.options.thermal_levels;
    set(&mut levels[0], arguments.ranged("thermallvl1", 1..=149)?);
    set(&mut levels[1], arguments.ranged("thermallvl2", 2..=150)?);
    rising(arguments, ["thermallvl1", "thermallvl2"], *levels)
}

pub(super) fn change_reports(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    arguments.changes_something(0)?;
    let options = &mut transaction.tables.options;
    set(&mut options.hourly_reports, arguments.keyword("mtchenum")?);
    set(&mut options.daily_reports, arguments.keyword("mtcdenum")?);
    Ok(())
}

pub(super) fn enum_values(options: &Options) -> Values {
    vec![
        ("maxdndigs", options.max_key_digits.to_string()),
        ("conglvl1", options.congestion_levels[0].to_string()),
        ("conglvl2", options.congestion_levels[1].to_string()),
        ("cngntfy", options.congestion_notices.word().into()),
        ("cngrcode", options.congestion_code.to_string()),
        ("excludesp", options.exclude_sp.word().into()),
        ("rncontext", options.rn_context.word().into()),
        ("incprefix", options.include_prefix.word().into()),
        ("dialect", options.dialect.word().into()),
        ("encodeat", options.encode_at.word().into()),
        ("lsblset", options.label_set.word().into()),
        ("ttl", options.ttl.to_string()),
        ("nsname", options.name_server.to_string()),
        ("cardtps", options.card_rate.to_string()),
    ]
}

pub(super) fn country_values(options: &Options) -> Values {
    vec![("defcc", options.country_code.map_or("none".into(), |code| code.to_string()))]
}

pub(super) fn thermal_values(options: &Options) -> Values {
    let [first, second] = options.thermal_levels.map(|level| level.to_string());
    vec![("thermallvl1", first), ("thermallvl2", second)]
}

pub(super) fn report_values(options: &Options) -> Values {
    vec![
        ("mtchenum", options.hourly_reports.word().into()),
        ("mtcdenum", options.daily_reports.word().into()),
    ]
}

pub(super) fn later_option_value(option: LaterOption, value: u64) -> (&'static str, String) {
    let text = match (option, value) {
        (LaterOption::NotFound, _) => NOT_FOUND[usize::from(value != 0)].into(),
        (LaterOption::DnPrefix, 0) => "none".into(),
        (_, 0) => "off".into(),
        _ => value.to_string(),
    };
    (option.name(), text)
}

pub(super) fn retrieve_enum(tables: &Tables, _: &Arguments) -> Result<String> {
    let mut values = enum_values(&tables.options);
    values.extend(LaterOption::ALL.map(|option| later_option_value(option, tables.option(option))));
    retrieve(values)
}

pub(super) fn retrieve(values: Values) -> Result<String> {
    let line = |(name, value): &(&str, String)| format!("{:<11} = {value}\n", name.to_uppercase());
    Ok(values.iter().map(line).collect())
}
