//! The console, in a real Chromium, against real cards.

use std::fs;

use enumd_chaos::Api;

use crate::chromium::Tab;
use crate::namespace::isolated;
use crate::support::Rig;
use crate::traffic::traffic;

/// Runs `body` with the console of card 1 open, and the read-only token. Afterwards it checks that the page
/// called no other host, put the token in no URL, and logged no error.
pub(crate) fn with_console(cards: usize, body: impl FnOnce(&mut Rig, &mut Tab, &str)) {
    isolated(|| {
        let mut rig = Rig::with_empty_acl(cards);
        rig.api(1).script(include_str!("../../src/commands/demo/sample.cmd")).unwrap();
        let ports = include_str!("../../src/commands/demo/sample.json");
        rig.api(1).request("POST", "/api/v1/ports", ports).unwrap().ok().unwrap();
        let token = fs::read_to_string(rig.data(1).join("read.token")).unwrap();
        let token = token.trim();
        let origin = format!("http://{}/", rig.admin(1));
        let mut tab = Tab::open(&origin);
        tab.until("document.activeElement.id === 'token'");

        body(&mut rig, &mut tab, token);

        let requests = tab.events("Network.requestWillBeSent");
        let urls: Vec<_> =
            requests.map(|request| request["request"]["url"].as_str().unwrap()).collect();
        assert!(urls.iter().any(|url| url.ends_with("/api/v1/status")), "{urls:?}");
        // Chromium draws the calendar of a date field from a `data:` URL of its own.
        let is_local = |url: &str| url.starts_with(&origin) || url.starts_with("data:image/");
        assert!(urls.iter().all(|url| is_local(url) && !url.contains(token)), "{urls:?}");
        assert_eq!(tab.events("Runtime.exceptionThrown").next(), None);
        let mut log = tab.events("Log.entryAdded").map(|event| &event["entry"]);
        assert_eq!(
            log.find(|entry| entry["level"] == "error" && entry["source"] != "network"),
            None
        );
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn the_console_shows_the_state_as_cards_fail_and_return() {
    with_console(3, |rig, tab, token| {
        let _load = rig.cards().map(|card| traffic(rig.dns(card))).collect::<Vec<_>>();
        tab.submit("token", token);
        tab.wait_for_text("#system", "UAM 121");
        tab.wait_for_text("#figures", "3 of 3");
        tab.wait_for_text("#cards tr", "IS-NR in service leader");
        tab.wait_for_text("#alarms", "None");
        tab.until("[...cards.rows].every((row) => row.cells[3].innerText > 0 && row.cells[4].innerText === '0')");
        tab.until("[...plot.querySelectorAll('polygon')].filter((it) => it.getBBox().width > 20 && it.getBBox().height > 5).length >= 3");
        tab.check_layout("console-healthy");

        rig.kill(2);
        rig.freeze(3);
        tab.wait_for_text("#system", "UAM 122");
        tab.wait_for_text("#system", "no majority");
        tab.wait_for_text("#figures", "1 of 3 Leader none");
        tab.until("!cards.innerText.includes('leader')");
        tab.wait_for_text("#cards", "1102 OOS-MT not heard from – – – – 1103 OOS-MT");
        tab.wait_for_text("#alarms", "UAM 261 1101");
        tab.wait_for_text("#history", "UAM 122 System");
        tab.check_layout("console-alone");
        tab.activate("#to-numbers");
        tab.submit("number", "+1 202 555 0101");
        tab.wait_for_text("#explanation", "sip:+12025550101@sip.alpha.example");
        tab.activate("#to-overview");

        rig.freeze(1);
        tab.wait_for_text("#system", "This card is not answering: no reply came");
        tab.until("!document.title.includes('UAM') && document.querySelector('.stale') !== null");
        tab.check_layout("console-frozen");
        rig.thaw(1);
        rig.thaw(3);
        tab.wait_for_text("#system", "UAM 121");
        tab.wait_for_text("#figures", "2 of 3");
        tab.until("document.querySelector('.stale') === null");

        // A card that has restarted has a new history, with nothing of the old one in it.
        let restarted_ms = enumd_sys::now_ms();
        rig.kill(1);
        tab.wait_for_text("#system", "This card is not answering: the card cannot be reached");
        rig.restart(1);
        tab.wait_for_text("#system", "UAM 121");
        tab.until(&format!(
            "import('/console/api.js').then((api) => api.getEvents(0, 1000)).then(({{items}}) =>
                items[0].at_ms > {restarted_ms} &&
                items.map((it) => it.uam ?? it.uim).reverse().join() ===
                [...document.querySelectorAll('#history .badge')].map((it) => it.innerText.slice(4)).join())"
        ));
    });
}

#[test]
#[ignore = "needs chromium and unshare"]
fn the_console_keeps_its_token_to_the_tab_and_shows_text_as_text() {
    with_console(1, |rig, tab, token| {
        tab.check_layout("console-sign-in");
        tab.submit("token", "not the token, nor Latin-1: ☎");
        tab.wait_for_text("#refusal", "does not accept this token");
        tab.submit("token", token);
        tab.wait_for_text("#system", "UAM 121");
        tab.until("sessionStorage.length === 1 && localStorage.length === 0 && !document.cookie");
        tab.evaluate("window.old = true; location.reload()").unwrap();
        tab.until("!window.old");
        tab.wait_for_text("#viewpoint", "as card 1101 sees it");

        tab.activate("#to-numbers");
        tab.submit("number", "+12025550160");
        tab.wait_for_text("#explanation", "block 12025550150 to 12025550179, RN 12025550191");
        let markup = "<b id=made>1</b> &amp; #?%";
        tab.submit("number", markup);
        tab.wait_for_text("#explanation", &format!("\"{markup}\" is not a number"));
        tab.until("document.getElementById('made') === null");

        let policy = "fetch('/').then((it) => it.headers.get('content-security-policy'))";
        let policy = tab.evaluate(policy).unwrap().to_string();
        assert!(policy.contains("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
        let open = Api::new(rig.admin(1), "");
        let paths = &open.get("/api/v1/openapi.json").unwrap().json()["paths"];
        assert!(paths["/"]["get"].is_object() && paths["/console/{file}"]["get"].is_object());
        assert_eq!(open.get("/console/package.json").unwrap().json()["code"], "no_route");

        let new_token = enumd_node::new_secret();
        fs::write(rig.data(1).join("read.token"), &new_token).unwrap();
        tab.wait_for_text("#refusal", "does not accept this token");
        tab.submit("token", &new_token);
        tab.wait_for_text("#system", "UAM 121");
        tab.evaluate("document.getElementById('sign-out').click()").unwrap();
        tab.wait_for_text("#sign-in", "Token");
        tab.until("sessionStorage.length === 0");
    });
}
