//! Extracts each country's numbering plan from libphonenumber's data, for `src/plan.rs` to include.
//! This is done at build time because loading that data takes longer than most imports do.

use std::error::Error;
use std::path::Path;
use std::{env, fs};

use phonenumber::Metadata;
use phonenumber::metadata::{DATABASE, Descriptor};
use regex_syntax::ParserBuilder;
use regex_syntax::hir::literal::Extractor;

pub(crate) fn generate() -> Result<(), Box<dyn Error>> {
    let mut plans = Vec::new();
    for code in 1..1000_u16 {
        if let Some(regions) = DATABASE.by_code(&code) {
            plans.push(plan(code, &regions)?);
        }
    }
    fs::write(
        Path::new(&env::var("OUT_DIR")?).join("plans.rs"),
        format!("&[{}]", plans.join(",\n")),
    )?;
    Ok(())
}

/// One plan for all the regions that share a country code.
fn plan(code: u16, regions: &[&Metadata]) -> Result<String, Box<dyn Error>> {
    let main =
        regions.iter().find(|region| region.is_main_country_for_code()).unwrap_or(&regions[0]);
    let number_types: Vec<&Descriptor> =
        regions.iter().flat_map(|region| number_types(region)).collect();
    let possible = length_set(
        number_types
            .iter()
            .flat_map(|descriptor| descriptor.possible_length())
            .map(|&length| length.into()),
    );
    // Fixed lines have many rare lengths in some countries, so only that of the example counts.
    let mobile = main.descriptors().mobile().into_iter().flat_map(Descriptor::possible_length);
    let fixed = main.descriptors().fixed_line().and_then(Descriptor::example).map(str::len);
    let usual = length_set(mobile.map(|&length| length.into()).chain(fixed));
    let usual = if usual == 0 { possible } else { usual };
    let general = alternation(regions.iter().map(|region| region.descriptors().general()));
    let assigned = alternation(number_types.into_iter());
    let trunk = main.national_prefix().unwrap_or("");
    let keeps_zero = trunk != "0" && can_begin_with_zero(&assigned)?;
    let international = international_prefixes(main)?;
    let example = |descriptor: Option<&Descriptor>| descriptor?.example().map(String::from);
    let examples = regions.iter().flat_map(|region| {
        [example(region.descriptors().fixed_line()), example(region.descriptors().mobile())]
    });
    let examples = Vec::from_iter(examples.flatten());
    Ok(format!(
        "Plan {{ code: \"{code}\", trunk: {trunk:?}, international: &{international:?}, keeps_zero: {keeps_zero}, \
         possible: Lengths({possible}), usual: Lengths({usual}), general: {general:?}, assigned: {assigned:?}, \
         examples: &{examples:?} }}"
    ))
}

fn number_types(region: &Metadata) -> impl Iterator<Item = &Descriptor> {
    let all = region.descriptors();
    let people = [all.fixed_line(), all.mobile(), all.personal_number(), all.voip(), all.pager()];
    let services =
        [all.toll_free(), all.premium_rate(), all.shared_cost(), all.uan(), all.voicemail()];
    people.into_iter().chain(services).flatten()
}

fn can_begin_with_zero(pattern: &str) -> Result<bool, Box<dyn Error>> {
    let parsed = ParserBuilder::new().unicode(false).build().parse(pattern)?;
    let beginnings = Extractor::new().limit_literal_len(1).limit_total(usize::MAX).extract(&parsed);
    let beginnings = beginnings.literals().ok_or("a pattern can begin with anything")?;
    Ok(beginnings.iter().any(|literal| literal.as_bytes().starts_with(b"0")))
}

fn length_set(lengths: impl Iterator<Item = usize>) -> u32 {
    lengths.fold(0, |set, length| set | 1 << length)
}

fn alternation<'a>(number_types: impl Iterator<Item = &'a Descriptor>) -> String {
    let patterns = number_types.map(|descriptor| {
        String::from_iter(descriptor.national_number().as_str().split_whitespace())
    });
    Vec::from_iter(patterns).join("|")
}

/// Expands the region's pattern for international prefixes into literals, the longest first.
fn international_prefixes(region: &Metadata) -> Result<Vec<String>, Box<dyn Error>> {
    let Some(pattern) = region.international_prefix() else { return Ok(Vec::new()) };
    let mut parser = ParserBuilder::new().unicode(false).ignore_whitespace(true).build();
    let literals = Extractor::new().extract(&parser.parse(pattern.as_str())?);
    let whole = literals.literals().unwrap_or_default().iter().filter(|literal| literal.is_exact());
    let mut prefixes = Vec::from_iter(
        whole.map(|literal| String::from_utf8_lossy(literal.as_bytes()).into_owned()),
    );
    prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.len()));
    Ok(prefixes)
}
