//! Any requests, one a line: each response is one line of balanced brackets, and a transaction's changes
//! hold on the database that it began with.

#![no_main]

use std::sync::LazyLock;

use enumd_fuzz::{database, sample_changes, write_seeds};
use enumd_numbers::{Conditional, Database};
use enumd_pdbi::{Draft, Request, Response, ReturnCode, iid_of};

static NUMBERS: LazyLock<Database> = LazyLock::new(|| database(&sample_changes()));

fn seed() {
    write_seeds(
        "pdbi",
        [
            "connect(iid 1, version 1.0, rspsize 2, endchar newline, idletimeout 5, txnmode single)",
            "begin_txn(type write, timeout 3)\nent_entity(id 1, type SP)\nend_txn()",
            "ent_sub(imsi 00101, dn 12025550109, dn #12025550108, sp 1, pt 1, force no)",
            "upd_sub(dn 12025550101, rn none, sp 7, lsblset 2)\ndlt_sub(dn 12025550101)",
            "ent_sub(bdn 447700900150, edn 447700900250, rn 5, force yes)\ndlt_sub(bdn 447700900100, edn 447700900149)",
            "rtrv_sub(bdn 12025550100, edn 12025550199, type single, rn 12025550190, data count, num 2)",
        ],
    );
}

fn check(response: &Response, iid: Option<u32>) {
    let text = response.to_text(iid);
    assert!(text.len() <= 1024 && text.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' '));
    assert_eq!(text.matches('(').count(), text.matches(')').count());
}

libfuzzer_sys::fuzz_target!(init: seed(), |requests: &[u8]| {
    for prefix in [None, "1202".parse().ok()] {
        let mut draft = Draft::new(&NUMBERS);
        for text in requests.split(|byte| *byte == b'\n') {
            match Request::read(text, prefix) {
                Err(response) => check(&response, iid_of(text)),
                Ok(Request::Update(update, _)) => {
                    draft.apply(&update).ok();
                }
                Ok(Request::Retrieve(retrieval)) => {
                    for response in retrieval.responses(draft.numbers(), prefix, 1024) {
                        check(&response, iid_of(text));
                    }
                }
                Ok(_) => {}
            }
        }
        let replayed = match draft.replayed_on(&NUMBERS) {
            Err(ReturnCode::NoUpdates) => Draft::new(&NUMBERS),
            replayed => replayed.unwrap(),
        };
        assert_eq!(replayed.numbers().digest(), draft.numbers().digest());
        assert!(Conditional::all_hold(&replayed.into_changes(), &NUMBERS));
    }
});
