//! Any text is either refused, or is a URI that prints as it was written and can be routed.

#![no_main]

use enumd_client::{E164, Router, Uri};

const SEEDS: [&str; 4] = [
    "tel:+1-202-555-0101;ext=22;npdi;rn=+12025550190",
    "tel:555-0101;phone-context=example.com",
    "sip:+1(202)555.0101;npdi@example.com:5060;user=phone?a=b&c=%20",
    "sips:5550101:secret@[2001:db8::1]:5061;lr",
];

libfuzzer_sys::fuzz_target!(init: enumd_fuzz::write_seeds("uri", SEEDS), |text: &str| {
    let Ok(uri) = text.parse::<Uri>() else { return };
    let printed = uri.to_string();
    assert_eq!(printed.split_once(':').unwrap().1, text.split_once(':').unwrap().1);
    assert!(!uri.is_e164() || E164::try_from(&uri).is_ok());
    Router::new("example.com".parse().unwrap()).untranslated(&uri);
});
