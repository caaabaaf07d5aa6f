//! A month of a carrier in two countries, in small. Every number is asked for after every step.
//!
//! The regulators send allocations once, a full file of ports each week, and increments each day. A
//! CRM sends the carrier's own subscribers, and an engineer makes overrides.

use std::collections::BTreeMap;

use enumd_chaos::{Api, Process};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{deliver, follow, wait_until_applied};
use crate::support::{Rig, dns, level_in};

const NUMBERS_PER_COUNTRY: u64 = 60;

struct Country {
    code: &'static str,
    layer: &'static str,
    first: u64,
    /// What its regulator's files leave out of a number, and put in its place.
    trunk_prefix: &'static str,
}

const COUNTRIES: [Country; 2] = [
    Country { code: "33", layer: "ports-fr", first: 33_639_980_000, trunk_prefix: "0" },
    Country { code: "44", layer: "ports-gb", first: 447_700_900_000, trunk_prefix: "0" },
];
/// In the order of their ranks. `main` has the allocations.
const LAYERS: [&str; 5] = ["overrides", "crm", "ports-fr", "ports-gb", "main"];

type Rows = BTreeMap<u64, u64>;

impl Country {
    fn numbers(&self) -> std::ops::Range<u64> {
        self.first..self.first + NUMBERS_PER_COUNTRY
    }

    fn national(&self, number: u64) -> String {
        format!("{}{}", self.trunk_prefix, &number.to_string()[self.code.len()..])
    }

    /// One of its few networks.
    fn rn(&self, nth: u64) -> u64 {
        self.first + 900 + nth
    }
}

struct Carrier {
    rig: Rig,
    random: StdRng,
    /// What each layer must have.
    layers: BTreeMap<&'static str, Rows>,
    followers: Vec<Process>,
    crm: Api,
}

impl Carrier {
    fn go_live() -> Self {
        let rig = Rig::of(3);
        let enter = |(rank, layer)| format!("ent-enum-layer:layer={layer}:rank={rank}\n");
        rig.cmd(1, &String::from_iter(LAYERS[..4].iter().enumerate().map(enter)));
        let token = rig.line("users add crm --role port --layer crm").ok();
        let mut allocated = Rows::new();
        let mut file = "start,end,rn\n".to_owned();
        for country in &COUNTRIES {
            // The last ten numbers are allocated to nobody.
            for (nth, first) in (0..5).zip(country.numbers().step_by(10)) {
                file += &format!("{first},{},{}\n", first + 9, country.rn(nth));
                allocated.extend((first..first + 10).map(|number| (number, country.rn(nth))));
            }
        }
        rig.import("allocations.csv", file, &["--strict"]).ok();
        let follower = |Country { code, layer, .. }: &Country| {
            follow(&rig, layer, &format!("--layer {layer} --country {code} --full weekly_*"))
        };
        let mut layers = BTreeMap::from(LAYERS.map(|layer| (layer, Rows::new())));
        layers.insert("main", allocated);
        Self {
            followers: COUNTRIES.iter().map(follower).collect(),
            crm: Api::new(rig.admin(2), token.trim()),
            rig,
            random: StdRng::seed_from_u64(27),
            layers,
        }
    }

    fn rows(&mut self, layer: &'static str) -> &mut Rows {
        self.layers.get_mut(layer).unwrap()
    }

    fn any_number(&mut self, country: &Country) -> u64 {
        self.random.random_range(country.numbers())
    }

    #[track_caller]
    fn check(&self, step: &str) {
        self.rig.settle().unwrap();
        let numbers = Vec::from_iter(COUNTRIES.iter().flat_map(Country::numbers));
        let expected = |number: &u64| match LAYERS.iter().find_map(|it| self.layers[it].get(number))
        {
            Some(rn) => format!("tel:+{number};npdi;rn=+{rn}"),
            None => format!("tel:+{number};npdi"),
        };
        let texts = Vec::from_iter(numbers.iter().map(u64::to_string));
        for card in self.rig.cards() {
            let answers = dns::routes_by_tcp(
                self.rig.dns(card),
                &Vec::from_iter(texts.iter().map(String::as_str)),
            );
            assert_eq!(
                answers,
                Vec::from_iter(numbers.iter().map(expected)),
                "card {card}, after {step}"
            );
        }
    }

    fn send_file(&mut self, nth: usize, name: &str, text: &str) {
        deliver(&self.rig, COUNTRIES[nth].layer, name, text);
        wait_until_applied(&self.followers[nth], name);
        self.check(name);
    }

    /// It corrects one port that the increments got wrong, and drops another.
    fn weekly_file(&mut self, nth: usize, day: u64) {
        let country = &COUNTRIES[nth];
        for _ in 0..if day == 1 { 40 } else { 1 } {
            let number = self.any_number(country);
            let rn = country.rn(self.random.random_range(0..5));
            self.rows(country.layer).insert(number, rn);
        }
        self.rows(country.layer).pop_first();
        let line = |(number, rn): (&u64, &u64)| format!("{};{rn}\n", country.national(*number));
        let rows = String::from_iter(self.layers[country.layer].iter().map(line));
        self.send_file(nth, &format!("weekly_2027-02-{day:02}.csv"), &format!("msisdn;rn\n{rows}"));
    }

    fn daily_file(&mut self, nth: usize, day: u64) {
        let country = &COUNTRIES[nth];
        let ported = self.any_number(country);
        let returned = country.first + (ported + day) % NUMBERS_PER_COUNTRY;
        let rn = country.rn(self.random.random_range(0..5));
        self.rows(country.layer).remove(&returned);
        self.rows(country.layer).insert(ported, rn);
        let [ported, returned] = [ported, returned].map(|number| country.national(number));
        let text = format!("action;msisdn;rn\ndelete;{returned};\nadd;{ported};{rn}\n");
        self.send_file(nth, &format!("daily_202702{day:02}.csv"), &text);
    }

    /// A subscriber comes, and now and then one leaves.
    fn crm_change(&mut self, day: u64) {
        let country = &COUNTRIES[day as usize % 2];
        let number = self.any_number(country);
        let path = |number| format!("/api/v1/numbers/{number}?layer=crm");
        let body = format!(r#"{{"rn": "{}"}}"#, country.rn(7));
        self.crm.request("PUT", &path(number), &body).unwrap().ok().unwrap();
        self.rows("crm").insert(number, country.rn(7));
        self.check("a new subscriber");
        if day.is_multiple_of(3) {
            let (left, _) = self.rows("crm").pop_first().unwrap();
            self.crm.request("DELETE", &path(left), "").unwrap().ok().unwrap();
            self.check("a subscriber has left");
        }
    }

    /// Ten numbers, whatever the other layers say. Returns its level.
    fn override_block(&mut self, day: u64) -> u64 {
        let country = &COUNTRIES[day as usize % 2];
        let first = country.first + day;
        let line =
            format!("numbers set {first}..{} --rn {} --layer overrides", first + 9, country.rn(8));
        let level = level_in(&self.rig.line(&line).ok());
        self.rows("overrides").extend((first..first + 10).map(|number| (number, country.rn(8))));
        self.check("an override");
        level
    }

    fn merge_networks(&mut self) {
        let country = &COUNTRIES[0];
        let [from, to] = [country.rn(1), country.rn(2)];
        for layer in [country.layer, "main"] {
            self.rig
                .line(&format!("numbers move --from-rn {from} --to-rn {to} --layer {layer}"))
                .ok();
            self.rows(layer).values_mut().filter(|rn| **rn == from).for_each(|rn| *rn = to);
            self.check("a merger");
        }
    }
}

#[test]
fn no_source_harms_another_in_a_month() {
    let mut carrier = Carrier::go_live();
    carrier.check("the allocations");
    let mut to_undo = None;
    for day in 1..=28 {
        for nth in 0..COUNTRIES.len() {
            if day % 7 == 1 {
                carrier.weekly_file(nth, day);
            }
            carrier.daily_file(nth, day);
        }
        carrier.crm_change(day);
        match day {
            2 | 19 => _ = carrier.override_block(day),
            5 => to_undo = Some((carrier.layers["overrides"].clone(), carrier.override_block(day))),
            12 => carrier.merge_networks(),
            16 => {
                let (rows, level) = to_undo.take().unwrap();
                carrier.rig.line(&format!("numbers undo {level}")).ok();
                *carrier.rows("overrides") = rows;
                carrier.check("an undo");
            }
            21 => {
                carrier.rig.restart(3);
                carrier.check("a restart");
            }
            _ => {}
        }
    }
    for follower in &carrier.followers {
        assert_eq!(follower.log().matches("Applied").count(), 32, "{}", follower.log());
    }
}
