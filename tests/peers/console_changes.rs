//! What a signed-in user can do in the console, by the keyboard alone.

use hickory_proto::rr::RecordType;

use crate::chromium::Tab;
use crate::console::with_console;
use crate::support::{Rig, dns, until};

const MARKUP: &str = "<img id=made src=x>";

fn sign_in(rig: &Rig, tab: &mut Tab, role: &str) {
    tab.submit("token", &rig.add_user("noc", role));
    tab.wait_for_text("#identity", &format!("noc, role {role}"));
}

/// Requires the confirmation dialog to show `words`, and confirms it.
#[track_caller]
fn confirm(tab: &mut Tab, words: &str) {
    tab.wait_for_text("#question", words);
    tab.activate("#yes");
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_number_is_ported_now_and_later_and_the_port_is_undone() {
    with_console(1, |rig, tab, _| {
        let routes_to = |network| rig.route(1, "12025550101").contains(network);
        sign_in(rig, tab, "port");
        tab.until("!service.checkVisibility()");
        tab.activate("#to-numbers");
        tab.submit("number", "+1 202 555 0101");
        tab.submit("port-id", "12025550191");
        tab.wait_for_text("#question", "number 12025550101, RN 12025550190 RN 12025550191 now");
        tab.check_layout("console-question");
        // The focus is on Cancel, so a second Enter does not confirm.
        tab.press("Enter");
        tab.wait_for_text("#port-result", "Nothing changed");
        assert!(routes_to("alpha"));

        tab.activate("#port button");
        confirm(tab, "RN 12025550191");
        tab.wait_for_text("#port-result", "at level 4");
        tab.wait_for_text(
            "#explanation",
            "noc@127.0.0.1, numbers set RN 12025550190 RN 12025550191",
        );
        assert!(routes_to("bravo"));

        tab.fill("#port-id", "77");
        tab.evaluate("document.getElementById('port-at').value = '2099-01-05T02:00'").unwrap();
        tab.activate("#port button");
        confirm(tab, "RN 77 2099-01-05 02:00");
        tab.wait_for_text("#explanation", "5 Jan 2099 02:00:00 set 12025550101 to RN 77");
        assert!(routes_to("bravo") && rig.line("numbers pending").ok().contains("2099-01-0"));
        tab.check_layout("console-numbers");
        tab.activate("#explanation table:first-of-type button");
        confirm(tab, "Call off what is pending for 12025550101?");
        tab.wait_for_text("#explanation", "Pending changes None");

        tab.activate("#explanation table tr:first-child button");
        confirm(tab, "12025550101 RN 12025550191 RN 12025550190");
        tab.wait_for_text("#number-result", "Undid level 4");
        assert!(routes_to("alpha"));

        tab.submit("port-target", "1202555*");
        tab.wait_for_text("#question", "It covers 10,000 numbers of 11 digits");
        tab.press("Escape");
        tab.wait_for_text("#port-result", "Nothing changed");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_file_is_previewed_loaded_and_undone_and_its_text_stays_text() {
    with_console(1, |rig, tab, _| {
        sign_in(rig, tab, "port");
        tab.activate("#to-files");
        tab.attach("file", &rig.file("bad.csv", format!("number,rn\n{MARKUP},1\n")));
        tab.activate("#load button");
        tab.wait_for_text("#load-result", MARKUP);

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
        tab.activate("#load summary");
        tab.check_layout("console-files");
        tab.activate("#load button");
        tab.wait_for_text("#question", "1 added, 1 changed");
        tab.activate("#question summary");
        tab.wait_for_text("#question pre", MARKUP);
        tab.check_layout("console-preview");
        assert!(rig.route(1, "12025550101").contains("alpha"));
        confirm(tab, "12025550101 RN 12025550190 RN 12025550191");
        tab.wait_for_text("#load-result", &format!("Loaded {name} at level 4"));
        assert!(rig.route(1, "12025550101").contains("bravo"));

        tab.activate("#to-changes");
        tab.wait_for_text("#journal", &format!("noc@127.0.0.1 import {name}"));
        tab.submit("undo-level", "4");
        confirm(tab, "12025550199 RN 12025550191 no row");
        tab.wait_for_text("#journal", "undo level 4");
        assert!(rig.route(1, "12025550101").contains("alpha"));
        tab.check_layout("console-changes");
        tab.until("document.getElementById('made') === null");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn an_admin_inhibits_a_card_and_is_signed_out_when_removed() {
    with_console(2, |rig, tab, _| {
        sign_in(rig, tab, "admin");
        tab.tab_to("#service-card");
        tab.press("ArrowDown");
        tab.activate("#service button");
        confirm(tab, "1102 IS-NR OOS-MT-DSBLD");
        tab.wait_for_text("#cards", "1102 OOS-MT-DSBLD");
        until("it is out of service", || rig.route(2, "12025550101") == "SERVFAIL");

        tab.tab_to("#service-card");
        tab.press("ArrowUp");
        tab.activate("#service button");
        tab.wait_for_text("#service-result", "the last card in service");
        rig.line("users remove noc").ok();
        tab.wait_for_text("#refusal", "does not accept this token");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_reader_watches_a_trace_and_the_feeds_and_is_offered_no_change() {
    with_console(2, |rig, tab, _| {
        rig.file("in/1.csv", format!("number,rn\n{MARKUP},1\n"));
        rig.line("numbers follow in --feed daily --settle 0").fails(1, "is refused");
        sign_in(rig, tab, "read");
        tab.wait_for_text("#feeds", "daily failed");
        tab.wait_for_text("#feeds", MARKUP);
        tab.check_layout("console-feeds");
        for page in ["numbers", "files", "changes"] {
            tab.activate(&format!("#to-{page}"));
            tab.wait_for_text(&format!("#{page}-page section"), "");
            tab.until("[...document.querySelectorAll('#port, #load, #undo')].every((it) => !it.checkVisibility())");
        }

        rig.cmd(1, "dlt-enum-acl:ipaddr=127.*.*.*\nent-enum-acl:ipaddr=127.0.0.1");
        rig.settle().unwrap();
        tab.activate("#to-queries");
        tab.submit("trace-prefix", "1202");
        tab.wait_for_text("#trace-state", "0 seen");
        rig.route(1, "447700900123");
        rig.route(2, "12025550101");
        dns::connect("127.0.0.9", rig.dns(1))
            .send(&dns::query("12025550102", RecordType::NAPTR))
            .unwrap();
        tab.wait_for_text("#traced", "+12025550101 sip:+12025550101@sip.alpha.example");
        tab.wait_for_text("#traced", "+12025550102 dropped the client is not in the ACL");
        tab.wait_for_text("#trace-state", "2 seen");
        tab.check_layout("console-trace");
        tab.activate("#trace-switch");
        tab.wait_for_text("#trace-state", "Stopped");
        tab.until("document.getElementById('made') === null");
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn a_file_goes_to_the_layer_that_is_chosen_and_a_lookup_shows_what_it_hides() {
    with_console(1, |rig, tab, _| {
        rig.cmd(1, "ent-enum-layer:layer=crm:rank=10");
        sign_in(rig, tab, "port");
        tab.wait_for_text("#layers", "crm 10 0 0 0 0");
        tab.activate("#to-files");
        tab.attach("file", &rig.file("own.csv", "number,rn\n12025550101,12025550191\n"));
        tab.until("!load.checkValidity()");
        tab.evaluate("document.getElementById('load-layer').value = 'crm'").unwrap();
        tab.activate("#load button");
        confirm(tab, "Load own.csv, in layer crm?");
        tab.wait_for_text("#load-result", "Loaded own.csv");
        tab.activate("#to-numbers");
        tab.submit("number", "12025550101");
        tab.wait_for_text(
            "#explanation",
            "Hides number 12025550101, RN 12025550190, in layer main",
        );
    });
}
