//! A zone that real Knot serves is converted and loaded, and the card then gives the same answers.

use std::fs;

use crate::dig::dig;
use crate::knot;
use crate::namespace::isolated;
use crate::support::Rig;
use crate::support::dns::name_of;

#[test]
#[ignore = "needs knotd, dig and unshare"]
fn a_zone_moves_by_its_file_or_by_a_transfer_and_a_planted_difference_is_found() {
    isolated(|| {
        let ported = (0..2000).map(|nth| {
            let number = 13_035_550_000_u64 + 3 * nth;
            let rn = 13_035_559_000 + nth % 50;
            let uri = format!("tel:+{number};npdi;rn=+{rn}");
            format!(
                "{} NAPTR 10 100 u E2U+pstn:tel \"!^.*$!{uri}!\" .\n",
                name_of(&number.to_string())
            )
        });
        let zone = include_str!("../fixtures/carrier.zone").to_owned() + &String::from_iter(ported);
        let _knot = knot::start_with_zone("127.0.0.1:53", &["e164.arpa"], &zone)
            .wait_until(|_| dig("@127.0.0.1 e164.arpa SOA +time=1 +tries=1").contains("NOERROR"));
        for text in [zone.clone(), dig("@127.0.0.1 e164.arpa AXFR")] {
            let rig = Rig::of(1);
            rig.file("zone", text);
            let converted = rig.line("convert zone --script script --feed feed --numbers numbers");
            converted.says(0, "Numbers: 2009. Prefixes: 3. Profiles: 9.");
            rig.line("cmd --file script").ok();
            rig.line("numbers import feed --strict").ok();
            let absent = "12025550110\n13035550001\n4930123456\n1202555\n";
            rig.file("numbers", fs::read_to_string(rig.path("numbers")).unwrap() + absent);
            let compare = format!(
                "compare numbers --server 127.0.0.1:53 --server {} --rate 5000",
                rig.dns(1)
            );
            rig.line(&compare)
                .says(0, "The same: 2016, of which neither server has 4. Different: 0.");

            rig.port(1, "13035550003", "13035559999");
            let found = rig.line(&compare);
            found.says(1, "Another URI: 1\n  +13035550003\n");
            found.says(1, "Different: 1.");
        }
    });
}
