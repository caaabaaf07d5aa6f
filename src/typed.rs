//! A number on the command line, as it was typed or pasted.

use enumd_client::E164;
use enumd_feed::Country;
use enumd_feed::typed::{Reader, check_plans};
use enumd_numbers::Target;
use enumd_rules::plan::Plan;

use crate::exit::Usage;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct TypedNumber {
    /// In international form, such as +12025550101; a block is START..END, and a prefix 'PREFIX*'
    number: String,
    /// The number is national, of the country with this code
    #[arg(long, value_name = "CC")]
    country: Option<Country>,
}

impl TypedNumber {
    /// For a change. It always says on standard error how the number was read.
    pub(crate) fn to_change(&self) -> anyhow::Result<Target> {
        let target = self.target()?;
        note_reading(&target.to_string());
        Ok(target)
    }

    /// For a lookup. It says how the number was read, unless that is plain.
    pub(crate) fn to_look_up(&self) -> anyhow::Result<Target> {
        let target = self.target()?;
        self.note_unless_plain(&target.to_string());
        Ok(target)
    }

    /// The digits that a switch would ask for.
    pub(crate) fn dialled(&self) -> anyhow::Result<String> {
        let mut reader = Reader::new(self.country.clone());
        let digits = reader.dialled(&self.number);
        anyhow::ensure!(!digits.is_empty(), "the number is empty");
        output::warn(reader.warning);
        if !digits.starts_with('0') && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            self.note_unless_plain(&digits);
        }
        Ok(digits)
    }

    fn target(&self) -> anyhow::Result<Target> {
        let mut reader = Reader::new(self.country.clone());
        let target = reader.target(&self.number).map_err(Usage)?;
        output::warn(reader.warning);
        Ok(target)
    }

    fn note_unless_plain(&self, understood: &str) {
        if self.number.replace(['+', '*'], "") != understood.trim_end_matches('*') {
            note_reading(understood);
        }
    }
}

/// A number or a URI to ask a DNS server for. It may have a routing prefix, and so up to 20 digits.
pub(crate) fn to_resolve(text: &str, country: Option<Country>) -> anyhow::Result<E164> {
    let is_uri = text.contains(':');
    let typed = TypedNumber { number: text.into(), country };
    let digits = if is_uri || text.is_empty() { text.into() } else { typed.dialled()? };
    let number: E164 = digits
        .parse()
        .map_err(|fault| Usage(format!("{text:?} is not a number to look up: {fault}")))?;
    output::warn(check_plans(number.digits().parse().ok().map(Target::Number), |_| false));
    Ok(number)
}

/// The target of a command that may have none.
pub(crate) fn optional_target(
    text: Option<&String>,
    country: Option<&Country>,
) -> anyhow::Result<Option<Target>> {
    let typed = text.map(|text| TypedNumber { number: text.clone(), country: country.cloned() });
    typed.map(|typed| typed.to_look_up()).transpose()
}

fn note_reading(understood: &str) {
    let first_digits = String::from_iter(understood.chars().take(3).filter(char::is_ascii_digit));
    let plan = first_digits.parse().ok().and_then(Plan::of);
    let country =
        plan.map_or("no country code".into(), |plan| format!("country code {}", plan.code));
    output::note(format_args!("Read as +{understood} ({country})."));
}
