//! The commands on the system's options. The options themselves are in `tables/options.rs`.

use super::arguments::{Arguments, Fault};
use super::{Draft, Result, fields};
use crate::tables::Options;
use crate::tables::fields::Field;

/// The options that one pair of `chg-` and `rtrv-` commands has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OptionGroup {
    Enum,
    Stp,
    Thermal,
    Reports,
}

impl OptionGroup {
    fn of(option: &Field<Options>) -> Self {
        match option.name() {
            "defcc" => Self::Stp,
            "thermallvl1" | "thermallvl2" => Self::Thermal,
            "mtchenum" | "mtcdenum" => Self::Reports,
            _ => Self::Enum,
        }
    }

    pub(super) fn options(self) -> impl Iterator<Item = &'static Field<Options>> {
        fields::parameters().filter(move |option| Self::of(option) == self)
    }

    pub(super) fn synopsis(self) -> Vec<&'static str> {
        self.options().filter_map(|option| option.synopsis).collect()
    }

    pub(super) fn retrieve(self, options: &Options) -> Result<String> {
        let line = |option: &Field<Options>| {
            let value = fields::text_or(option, options, "none");
            format!("{:<11} = {value}\n", option.name().to_uppercase())
        };
        Ok(self.options().map(line).collect())
    }
}

/// Sets the options that are given, and checks the rules that span more than one.
pub(super) fn change(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    arguments.changes_something(0)?;
    let options = &mut draft.tables.options;
    fields::set_given(options, arguments)?;
    if options.rn_context && options.country_code.is_none() {
        return Err(rn_context_lacks_country(arguments));
    }
    let congestion = [options.congestion_level_1, options.congestion_level_2];
    check_rising(arguments, ["conglvl1", "conglvl2"], congestion)?;
    let thermal = [options.thermal_level_1, options.thermal_level_2];
    check_rising(arguments, ["thermallvl1", "thermallvl2"], thermal)
}

fn rn_context_lacks_country(arguments: &Arguments) -> Fault {
    if arguments.text("defcc").is_some() {
        let reason = "rncontext needs a country code; first give chg-enumopts:rncontext=no";
        arguments.fault("defcc", reason)
    } else {
        let reason = "it needs a country code; set one first with chg-stpopts:defcc=";
        arguments.fault("rncontext", reason)
    }
}

/// Refuses a pair of thresholds unless the second is above the first.
fn check_rising(
    arguments: &Arguments,
    [first, second]: [&str; 2],
    [low, high]: [u8; 2],
) -> Result<()> {
    if high > low {
        return Ok(());
    }
    let blamed = if arguments.text(second).is_some() { second } else { first };
    let reason = format!("{second} must exceed {first}, and they would be {high} and {low}");
    Err(arguments.fault(blamed, reason))
}

/// `chg-stpopts`, whose one parameter is required.
pub(super) fn change_country(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    arguments.text("defcc").ok_or_else(|| Arguments::missing("defcc"))?;
    change(draft, arguments)
}
