//! Any file: it is refused, or gives a sound database whose export reads back the same.

#![no_main]

use enumd_feed::Options;
use enumd_fuzz::{FEED, changes, database, write_seeds};

fn seed() {
    let utf16 = "\u{feff}msisdn\tlrn\r\n+44 (0)7700 900001\t0042\r\n".encode_utf16();
    let texts = [
        FEED,
        "dn;rn\n\"07700 900001\";D25\n4.47700900002E+11;010\n",
        "ent_sub(dn 447700900001, sp 7)\ndlt_sub(bdn 447700900150, edn 447700900159)\n",
        "begin_txn(type write)\nent_sub(dn #447700900001, rn 7)\nupd_sub(dn 447700900001, sp none)\nend_txn()\n",
        "# list\n7700#9##a#1\n020 79x#4#6#b#2\n",
        "prefix operation rn status\n447 add 1 a\n4477 remove 2 b\n",
        "start,end,rn,count\n447700900110,447700900119,1,2\n447700900100,447700900199,2,\n",
        "number,rn,valid_from,valid_to\n447700900001,1,25/01/2031 2:30 PM +01:00,\n447700900001,2,5 Jan 2020,20400105T023000Z\n",
        "<?xml version='1.0' encoding='latin1'?><l><g s='a'><p dn='447700900001'/><p><prefix>4&#52;</prefix></p><to><rn>1</rn></to></g></l>",
    ];
    write_seeds(
        "feed",
        texts.map(Vec::from).into_iter().chain([utf16.flat_map(u16::to_le_bytes).collect()]),
    );
}

fn option_sets() -> [Options; 5] {
    let lenient = |country: &str| Options {
        country: country.parse().ok(),
        skip_bad: true,
        now_ms: Some(1_800_000_000_000),
        ..Options::default()
    };
    let filtered = |columns: &str, condition: &str| Options {
        columns: columns.parse().unwrap(),
        conditions: vec![condition.parse().unwrap()],
        ..lenient("49")
    };
    [
        Options::default(),
        Options { narrowest_wins: true, rn_prefix: "44".parse().ok(), ..lenient("44") },
        filtered("prefix=1+2+3,rn=5", "4!=b"),
        Options { record: Some("p".into()), ..lenient("7") },
        Options {
            record: Some("p".into()),
            actions: "g=set".parse().ok(),
            ..filtered("rn=to/rn,action=..", "s=a")
        },
    ]
}

libfuzzer_sys::fuzz_target!(init: seed(), |file: &[u8]| {
    for options in option_sets() {
        let Ok(read) = changes(file, &options) else { continue };
        let loaded = database(&read);
        let mut export = Vec::new();
        assert!(loaded.verify());
        if loaded.iter().next().is_some() {
            enumd_feed::write(&loaded, &mut export).unwrap();
            let again = database(&changes(&export, &Options::default()).unwrap());
            assert_eq!(again.digest(), loaded.digest());
        }
    }
});
