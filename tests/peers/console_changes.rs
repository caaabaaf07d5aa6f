//! What a signed-in user can do in the console, by the keyboard alone.

use hickory_proto::rr::RecordType;

use crate::chromium::Tab;
use crate::console::visit;
use crate::support::{Rig, dns, until};

const MARKUP: &str = "<img id=made src=x>";

fn sign_in(rig: &Rig, tab: &mut Tab, role: &str) {
    tab.enter("token", &rig.add_user("noc", role));
    tab.sees("#identity", &format!("noc, role {role}"));
}

/// Requires the question to show `words`, and says yes.
#[track_caller]
fn agree(tab: &mut Tab, words: &str) {
    tab.sees("#question", words);
    tab.choose("#yes");
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_number_is_ported_now_and_later_and_the_port_is_undone() {
    visit(1, |rig, tab, _| {
        let is_at = |network| rig.route(1, "12025550101").contains(network);
        sign_in(rig, tab, "port");
        tab.until("!service.checkVisibility()");
        tab.choose("#to-numbers");
        tab.enter("number", "+1 202 555 0101");
        tab.enter("port-id", "12025550191");
        tab.sees("#question", "number 12025550101, RN 12025550190 RN 12025550191 now");
        tab.look("console-question");
        // The focus is on Cancel, so a second Enter is no consent.
        tab.press("Enter", 13, "\r");
        tab.sees("#port-result", "Nothing changed");
        assert!(is_at("alpha"));

        tab.choose("#port button");
        agree(tab, "RN 12025550191");
        tab.sees("#port-result", "at level 4");
        tab.sees("#explanation", "noc@127.0.0.1, numbers set RN 12025550190 RN 12025550191");
        assert!(is_at("bravo"));

        tab.fill("#port-id", "77");
        tab.evaluate("document.getElementById('port-at').value = '2099-01-05T02:00'").unwrap();
        tab.choose("#port button");
        agree(tab, "RN 77 2099-01-05 02:00");
        tab.sees("#explanation", "5 Jan 2099 02:00:00 set 12025550101 to RN 77");
        assert!(is_at("bravo") && rig.line("numbers pending").ok().contains("2099-01-0"));
        tab.look("console-numbers");
        tab.choose("#explanation table:first-of-type button");
        agree(tab, "Call off what is pending for 12025550101?");
        tab.sees("#explanation", "Pending changes None");

        tab.choose("#explanation table tr:first-child button");
        agree(tab, "12025550101 RN 12025550191 RN 12025550190");
        tab.sees("#number-result", "Undid level 4");
        assert!(is_at("alpha"));

        tab.enter("port-target", "1202555*");
        tab.sees("#question", "It covers 10,000 numbers of 11 digits");
        tab.press("Escape", 27, "");
        tab.sees("#port-result", "Nothing changed");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_file_is_previewed_loaded_and_undone_and_its_text_stays_text() {
    visit(1, |rig, tab, _| {
        sign_in(rig, tab, "port");
        tab.choose("#to-files");
        tab.attach("file", &rig.file("bad.csv", format!("number,rn\n{MARKUP},1\n")));
        tab.choose("#load button");
        tab.sees("#load-result", MARKUP);

        let name = format!("{MARKUP}.csv");
        tab.attach(
            "file",
            &rig.file(
                &name,
                format!(
                    "number,rn,note\n202-555-0101,12025550191,{MARKUP}\n2025550199,12025550191,\n"
                ),
            ),
        );
        tab.fill("#country", "1");
        tab.choose("#load summary");
        tab.look("console-files");
        tab.choose("#load button");
        tab.sees("#question", "1 added, 1 changed");
        tab.choose("#question summary");
        tab.sees("#question pre", MARKUP);
        tab.look("console-preview");
        assert!(rig.route(1, "12025550101").contains("alpha"));
        agree(tab, "12025550101 RN 12025550190 RN 12025550191");
        tab.sees("#load-result", &format!("Loaded {name} at level 4"));
        assert!(rig.route(1, "12025550101").contains("bravo"));

        tab.choose("#to-changes");
        tab.sees("#journal", &format!("noc@127.0.0.1 import {name}"));
        tab.enter("undo-level", "4");
        agree(tab, "12025550199 RN 12025550191 no row");
        tab.sees("#journal", "undo level 4");
        assert!(rig.route(1, "12025550101").contains("alpha"));
        tab.look("console-changes");
        tab.until("document.getElementById('made') === null");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn an_admin_inhibits_a_card_and_is_signed_out_when_removed() {
    visit(2, |rig, tab, _| {
        sign_in(rig, tab, "admin");
        tab.tab_to("#service-card");
        tab.press("ArrowDown", 40, "");
        tab.choose("#service button");
        agree(tab, "1102 IS-NR OOS-MT-DSBLD");
        tab.sees("#cards", "1102 OOS-MT-DSBLD");
        until("it is out of service", || rig.route(2, "12025550101") == "SERVFAIL");

        tab.tab_to("#service-card");
        tab.press("ArrowUp", 38, "");
        tab.choose("#service button");
        tab.sees("#service-result", "the last card in service");
        rig.line("users remove noc").ok();
        tab.sees("#refusal", "does not accept this token");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_reader_watches_a_trace_and_the_feeds_and_is_offered_no_change() {
    visit(2, |rig, tab, _| {
        rig.file("in/1.csv", format!("number,rn\n{MARKUP},1\n"));
        rig.line("numbers follow in --feed daily --settle 0").fails(1, "is refused");
        sign_in(rig, tab, "read");
        tab.sees("#feeds", "daily failed");
        tab.sees("#feeds", MARKUP);
        tab.look("console-feeds");
        for page in ["numbers", "files", "changes"] {
            tab.choose(&format!("#to-{page}"));
            tab.sees(&format!("#{page}-page section"), "");
            tab.until("[...document.querySelectorAll('#port, #load, #undo')].every((it) => !it.checkVisibility())");
        }

        rig.cmd(1, "dlt-enum-acl:ipaddr=127.*.*.*\nent-enum-acl:ipaddr=127.0.0.1");
        rig.settle().unwrap();
        tab.choose("#to-queries");
        tab.enter("trace-prefix", "1202");
        tab.sees("#trace-state", "0 seen");
        rig.route(1, "447700900123");
        rig.route(2, "12025550101");
        dns::connect("127.0.0.9", rig.dns(1))
            .send(&dns::query("12025550102", RecordType::NAPTR))
            .unwrap();
        tab.sees("#traced", "+12025550101 sip:+12025550101@sip.alpha.example");
        tab.sees("#traced", "+12025550102 dropped the client is not in the ACL");
        tab.sees("#trace-state", "2 seen");
        tab.look("console-trace");
        tab.choose("#trace-switch");
        tab.sees("#trace-state", "Stopped");
        tab.until("document.getElementById('made') === null");
    });
}
