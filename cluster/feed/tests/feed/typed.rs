//! Numbers that are typed, in every country.

use std::cell::RefCell;

use enumd_feed::typed::{Reader, check_plans};
use enumd_rules::plan::PLANS;

use crate::{flags, read, rows};

fn typed(text: &str, country: &str) -> Result<String, String> {
    Reader::new(country.parse().ok()).target(text).map(|target| target.to_string())
}

#[test]
fn every_example_number_is_read_nationally_and_internationally_as_a_number_and_as_a_prefix() {
    let mut wrong = Vec::new();
    for plan in PLANS {
        let code = plan.code;
        for national in plan.examples {
            let whole = format!("{code}{national}");
            let target = Reader::default().target(&whole).unwrap();
            let doubts = check_plans([target], |_| false);
            // Some countries have rare lengths, which a file may have among others but not alone.
            if plan.usual.has(national.len()) && !doubts.is_empty() {
                wrong.push(format!("{doubts:?}"));
            }
            let dialled = format!("{}{national}", plan.trunk);
            for written in
                [national.to_string(), dialled, format!("+{whole}"), format!("00{whole}")]
            {
                let prefix = &written[..written.len() - 2];
                for (column, cell, meant) in [
                    ("dn", &*written, whole.clone()),
                    ("prefix", prefix, format!("{}*", &whole[..whole.len() - 2])),
                ] {
                    let file = format!("{column},rn\n{cell},1\n");
                    let is_right = match read(&file, &flags(&format!("--country {code}"))) {
                        // Digits that can be read in two ways may be misread, but never in silence.
                        Ok((rows, report)) => {
                            rows == [format!("{meant} rn 1")]
                                || report.warnings.iter().any(|warning| {
                                    warning.code == enumd_config::Code::UnclearCountryCode
                                })
                        }
                        Err(_) => !plan.usual.has(national.len()),
                    };
                    if !is_right {
                        wrong.push(format!("{column} {cell} in +{code}"));
                    }
                }
                if typed(&written, code) != Ok(whole.clone()) {
                    wrong.push(format!("typed {written} in +{code}: {:?}", typed(&written, code)));
                }
            }
        }
    }
    assert_eq!(wrong, [""; 0]);
}

/// The doubt about a number in a system that serves one country, and the countries asked about.
fn doubt_where_serving(text: &str, served: &str) -> (String, Vec<String>) {
    let asked = RefCell::new(Vec::new());
    let doubts = check_plans(Reader::default().target(text), |code| {
        asked.borrow_mut().push(code.to_string());
        code.to_string() == served
    });
    (doubts[0].to_string(), asked.take())
}

#[test]
fn a_suggestion_is_sought_in_the_countries_that_are_served_and_then_in_north_america() {
    for (served, likely) in [("91", "+912025550101?"), ("47", "+12025550101?")] {
        let (doubt, _) = doubt_where_serving("2025550101", served);
        assert!(doubt.contains(likely), "{doubt}");
    }
}

#[test]
fn a_suggestion_searches_the_database_only_for_countries_in_which_the_number_fits() {
    let (_, asked) = doubt_where_serving("999200000014", "44");
    assert!(asked.len() < 10 && !asked.contains(&"44".into()), "{asked:?}");
}

#[test]
fn a_leading_zero_stays_only_where_the_plan_has_such_numbers() {
    assert_eq!(rows("prefix,rn\n01,1\n70,2\n", "--country 226"), ["22601* rn 1", "22670* rn 2"]);
    assert_eq!(rows("dn,rn\n40612345.0,1\n", "--country 47"), ["4740612345 rn 1"]);
    assert_eq!(typed("061234567", "507").unwrap(), "50761234567");
    crate::refused("dn,rn\n212345678.0,1\n", "--country 39", "loses leading zeros");
}

#[test]
fn pasted_forms_are_read_and_so_is_any_punctuation() {
    for text in [
        "+44 (0)7700 900001",
        "0044\u{a0}7700\u{202f}900001",
        "\u{200e}+44 7700\u{2013}900\u{ad}001\u{202c}",
        "tel:+44-7700-900001",
        "\u{ff0b}\u{664}\u{664}7700900001",
        "447700.900001",
    ] {
        assert_eq!(typed(text, "").unwrap(), "447700900001", "{text}");
    }
    assert_eq!(typed("\u{202a}07700 9*\u{202c}", "44").unwrap(), "4477009*");
    assert_eq!(typed("202-555-0100..202-555-0199", "1").unwrap(), "12025550100..12025550199");
    let dialled = ["0044 7700 900001", "0301234567", "001", "44*", "call me"]
        .map(|text| Reader::default().dialled(text));
    assert_eq!(dialled, ["447700900001", "0301234567", "001", "44", "call me"]);
}
